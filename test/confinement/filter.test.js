import { spawn } from 'node:child_process';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Launcher, OWN_PID } from '../../src/confinement/launcher.ts';
import { programFilter } from '../../src/confinement/program/filter.ts';
import { seccompProgram } from '../../src/confinement/seccomp.ts';
import { has } from '../support/index.js';

/** Runs a filter as the kernel would. */
function interpret(program, arch, number, args = []) {
  const data = (offset) => (offset === 0 ? number : offset === 4 ? arch : (args[(offset - 16) / 8] ?? 0));
  for (let at = 0, accumulator = 0; ; at += 8) {
    const [code, operand] = [program.readUInt16LE(at), program.readUInt32LE(at + 4)];
    if (code === 0x06) return { 0x7fff0000: 'allow', 0x80000000: 'kill', 0x50001: 'EPERM', 0x50026: 'ENOSYS' }[operand];
    if (code === 0x15) at += 8 * program[at + (accumulator === operand ? 2 : 3)];
    else if (code === 0x35) at += 8 * program[at + (accumulator >= operand ? 2 : 3)];
    else accumulator = code === 0x20 ? data(operand) : (accumulator & operand) >>> 0;
  }
}

describe.each([
  [
    'x64',
    0xc000003e,
    {
      read: 0,
      socket: 41,
      clone: 56,
      ptrace: 101,
      unshare: 272,
      prctl: 157,
      mmap: 9,
      bpf: 321,
      memfd: 319,
      kill: 62,
      tgkill: 234,
      prlimit: 302,
      openat: 257,
      fcntl: 72,
      ioctl: 16,
    },
  ],
  [
    'arm64',
    0xc00000b7,
    {
      read: 63,
      socket: 198,
      clone: 220,
      ptrace: 117,
      unshare: 97,
      prctl: 167,
      mmap: 222,
      bpf: 280,
      memfd: 279,
      kill: 129,
      tgkill: 131,
      prlimit: 261,
      openat: 56,
      fcntl: 25,
      ioctl: 29,
    },
  ],
])('the filter for %s', (architecture, audit, calls) => {
  const verdict = (number, args, arch = audit) => interpret(seccompProgram(77, architecture), arch, number, args);

  test('allows what Node needs and refuses the rest', () => {
    const THREAD = 0x3d0f00;
    expect([
      verdict(calls.read),
      verdict(calls.clone, [THREAD]),
      verdict(calls.prctl, [15]),
      verdict(calls.mmap, [0, 0, 3, 0x22]),
      verdict(calls.tgkill, [77, 78, 6]),
      verdict(calls.prlimit, [0]),
      verdict(calls.openat, [0, 0, 0o2000000]),
      verdict(calls.fcntl, [3, 1]),
    ]).toEqual(Array(8).fill('allow'));
    const refused = [
      [calls.socket],
      [calls.ptrace],
      [calls.unshare],
      [425],
      [calls.kill, [0]],
      [calls.kill, [2 ** 32 - 1]],
      [calls.tgkill, [78, 78]],
      [calls.prlimit, [78]],
      [calls.openat, [0, 0, 0o1000]],
      [calls.fcntl, [3, 8]],
      [calls.ioctl, [3, 0x5412]],
      [calls.clone, [17]],
      [calls.clone, [THREAD | 0x10000000]],
      [calls.prctl, [1]],
      [calls.mmap, [0, 0, 3, 0x21]],
    ];
    expect(refused.map((call) => verdict(...call))).toEqual(Array(refused.length).fill('EPERM'));
    expect([435, calls.bpf, calls.memfd, 0x40000000 + calls.socket].map((number) => verdict(number))).toEqual(
      Array(4).fill('ENOSYS'),
    );
    expect(verdict(calls.read, [], 0x40000003)).toBe('kill');
  });
});

describe.each([
  ['x64', 0xc000003e, 0],
  ['arm64', 0xc00000b7, 1],
])("a confined program's filter for %s", (architecture, audit, column) => {
  const [kill, tgkill, fcntl, openat] = [
    [62, 129],
    [234, 131],
    [72, 25],
    [257, 56],
  ];
  // The last column is the first version of Landlock that needs no help from the filter.
  test.each([
    ['kill of another process', kill, [78, 15], 'EPERM', 6],
    ['kill of every process', kill, [2 ** 32 - 1, 9], 'EPERM', 6],
    ['tkill', [200, 130], [78, 15], 'EPERM', 6],
    ['tgkill', tgkill, [78, 78, 15], 'EPERM', 6],
    ['rt_sigqueueinfo', [129, 138], [78, 15], 'EPERM', 6],
    ['rt_tgsigqueueinfo', [297, 240], [78, 78, 15], 'EPERM', 6],
    ['pidfd_send_signal', [424, 424], [3, 15], 'EPERM', 6],
    ['F_SETOWN', fcntl, [3, 8], 'EPERM', 6],
    ['F_SETOWN_EX', fcntl, [3, 15], 'EPERM', 6],
    ['truncate', [76, 45], [], 'EPERM', 3],
    ['O_TRUNC with O_RDONLY', openat, [0, 0, 0o1000], 'EPERM', 3],
    ['O_TRUNC with no access', openat, [0, 0, 0o1003], 'EPERM', 3],
    ['openat2', [437, 437], [], 'ENOSYS', 3],
    ['socket', [41, 198], [2, 1], 'EPERM', Infinity],
    ['kill of its own group', kill, [0, 15], 'allow', 1],
    ['signal 0', kill, [78, 0], 'allow', 1],
    ['SIGURG', tgkill, [78, 78, 23], 'allow', 1],
    ['F_SETFL', fcntl, [3, 4], 'allow', 1],
    ['O_TRUNC with O_WRONLY', openat, [0, 0, 0o1101], 'allow', 1],
  ])('decides on %s by the version of Landlock', (_what, numbers, args, verdict, since) => {
    const versions = [1, 2, 3, 4, 5, 6, 7];
    const under = (abi) => interpret(programFilter(abi, architecture), audit, numbers[column], args);
    expect(versions.map(under)).toEqual(versions.map((abi) => (abi < since ? verdict : 'allow')));
    expect(under(undefined)).toBe('allow');
  });
});

// Perl makes raw system calls, as a child that runs machine code could. Its target is a sibling that the test started.
test.runIf(has('perl') && process.arch === 'x64')(
  'the filter alone keeps a child from other processes and all sockets',
  async () => {
    // Without capabilities like the child, and open to tracing where Yama would forbid it.
    const sleep =
      'syscall 126, my $head = pack("L2", 0x20080522, 0), my $none = pack "x24"; syscall 157, 0x59616d61, -1; my $text = "secret"; $| = 1; print unpack "Q", pack "P", $text; sleep 60';
    const sibling = spawn('perl', ['-e', sleep]);
    onTestFinished(() => sibling.kill('SIGKILL'));
    const address = String(await new Promise((resolve) => sibling.stdout.once('data', resolve)));
    const memory = `pack('P Q', $buffer, 6), 1, pack('Q2', ${address}, 6), 1, 0`;
    const calls = {
      kill: '62, $pid, 0',
      'kill of a group': '62, 0, 0',
      tkill: '200, $pid, 0',
      tgkill: '234, $pid, $pid, 0',
      sigqueue: `129, $pid, 0, pack('l3 x116', 0, 0, -1)`,
      pidfd_open: '434, $pid, 0',
      F_SETOWN: '72, 1, 8, $pid',
      F_SETOWN_EX: `72, 1, 15, pack('l2', 1, $pid)`,
      FIOSETOWN: `16, 1, 0x8901, pack('l', $pid)`,
      prlimit: `302, $pid, 4, pack('x16'), 0`,
      setpriority: '141, 0, $pid, 19',
      sched_setaffinity: `203, $pid, 8, pack('q', -1)`,
      process_vm_readv: `310, $pid, ${memory}`,
      process_vm_writev: `311, $pid, ${memory}`,
      ptrace: '101, 0x4206, $pid, 0, 0',
      ...{ TCP: '41, 2, 1, 0', UDP: '41, 2, 2, 0', Unix: '41, 1, 1, 0', netlink: '41, 16, 3, 0' },
      socketpair: '53, 1, 2, 0, $buffer',
    };
    const attempts = Object.entries(calls).map(
      ([name, call]) => `{ my ($number, @rest) = (${call}); print "${name}\\n" if syscall($number, @rest) >= 0 }`,
    );
    const script = `my ($pid, $buffer) = (${sibling.pid}, 'x' x 8); ${attempts.join(' ')} print 'itself' if kill 0, $$`;
    const succeeding = async ([file, ...args]) => (await execa(file, args)).stdout.split('\n');
    const perl = [(await execa('which', ['perl'])).stdout, '-e', script];
    expect(await succeeding(Launcher.require().wrap(undefined, seccompProgram(OWN_PID), perl))).toEqual(['itself']);
    expect(await succeeding(perl)).toEqual([...Object.keys(calls), 'itself']);
  },
);
