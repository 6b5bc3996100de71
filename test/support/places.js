// Commands that put what follows them in a place where only one mechanism is left. Shared with scripts/under.js.

const withoutCalls = (...numbers) => {
  const refuse = (number) => [0x15, 0, 1, number, 0x06, 0, 0, 0x50026];
  const program = [0x20, 0, 0, 0, ...numbers.flatMap(refuse), 0x06, 0, 0, 0x7fff0000];
  const prctl = process.arch === 'x64' ? 157 : 167;
  const script = `my $filter = pack '(SCCL)*', ${program.join()};
    syscall(${prctl}, 38, 1, 0, 0, 0) or syscall(${prctl}, 22, 2, pack('S x6 P', length($filter) / 8, $filter)) or exec @ARGV;
    die $!`;
  return ['perl', '-e', script, '--'];
};

/** As in Docker and on Ubuntu 24.04. */
export const NO_USER_NAMESPACES = ['bwrap', '--dev-bind', '/', '/', '--unshare-user', '--disable-userns', '--'];
/** As on a kernel before 5.13: Landlock's three calls give ENOSYS. */
export const NO_LANDLOCK = withoutCalls(444, 445, 446);
const NO_BUBBLEWRAP = [
  'sh',
  '-c',
  'dir=$(mktemp -d); trap \'rm -r "$dir"\' EXIT; ln -s /bin/false "$dir/bwrap"; PATH=$dir:$PATH "$@"',
  'sh',
];

export const PLACES = {
  bubblewrap: [],
  unshare: NO_BUBBLEWRAP,
  landlock: NO_USER_NAMESPACES,
  seccomp: [...NO_USER_NAMESPACES, ...NO_LANDLOCK],
};
