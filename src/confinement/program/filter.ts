// The system call filter of a confined program. Any tool must run under it, so it lists what is refused.
import {
  ALLOW,
  and,
  assemble,
  byArgument,
  ENOSYS,
  EPERM,
  forEach,
  ifAtLeast,
  ifEqual,
  loadArgument,
  type Instruction,
  type Rule,
} from '../bpf.js';
import { FORBIDDEN, INSPECTED, type Numbers } from '../syscalls.js';

/** The kernel's rarely needed parts, where its flaws are mostly found, and what all of a user's processes share. */
const ALWAYS_REFUSED: Record<string, Numbers> = {
  unshare: FORBIDDEN.unshare,
  setns: FORBIDDEN.setns,
  mount: FORBIDDEN.mount,
  add_key: [248, 217],
  request_key: [249, 218],
  keyctl: [250, 219],
  bpf: [321, 280],
  perf_event_open: [298, 241],
  userfaultfd: [323, 282],
  syslog: [103, 116],
  fanotify_init: [300, 262],
  open_by_handle_at: [304, 265],
};

/** Programs fall back to older calls for these. Most hold memory that belongs to no process, and so to no limit. */
const ABSENT: Record<string, Numbers> = {
  clone3: [435, 435],
  io_uring_setup: FORBIDDEN.io_uring_setup,
  memfd_create: [319, 279],
  memfd_secret: [447, 447],
  shmget: [29, 194],
  shmat: [30, 196],
  shmctl: [31, 195],
  semget: [64, 190],
  semop: [65, 193],
  semctl: [66, 191],
  semtimedop: [220, 192],
  msgget: [68, 186],
  msgsnd: [69, 189],
  msgrcv: [70, 188],
  msgctl: [71, 187],
  mq_open: [240, 180],
  mq_unlink: [241, 181],
};
/** Calls from here on are newer than this filter, which cannot know what they do. x32's are among them. */
const FIRST_UNKNOWN_CALL = 452;

/** Landlock does not govern a file's mode, owner, times or attributes. */
const CHANGING_BY_PATH: Record<string, Numbers> = {
  chmod: [90],
  fchmodat: [268, 53],
  chown: [92],
  lchown: [94],
  fchownat: [260, 54],
  utime: [132],
  utimes: [235],
  futimesat: [261],
  setxattr: [188, 5],
  lsetxattr: [189, 6],
  fsetxattr: [190, 7],
  removexattr: [197, 14],
  lremovexattr: [198, 15],
  fremovexattr: [199, 16],
};
/** Each takes the id of the process to act on first, and 0 for the caller. */
const ON_A_PROCESS: Numbers[] = [INSPECTED.prlimit64, [203, 122], [142, 118], [144, 119], [314, 274]];
const SIGNALLING: Record<string, Numbers> = {
  tkill: INSPECTED.tkill,
  rt_sigqueueinfo: [129, 138],
  rt_tgsigqueueinfo: [297, 240],
  pidfd_send_signal: [424, 424],
};
const CALLS = {
  fchmod: [91, 52],
  utimensat: [280, 88],
  truncate: [76, 45],
  openat2: [437, 437],
  setpriority: [141, 140],
  ioprio_set: [251, 30],
} as const;

const CLONE_NAMESPACES = 0x7e020000;
/** TIOCSTI and TIOCLINUX type into a terminal, TIOCSETD replaces its driver, and the last two aim signals. */
const REFUSED_IOCTLS = [0x5412, 0x541c, 0x5423, 0x8901, 0x8902];
/** Unix, IPv4, IPv6 and netlink. A network namespace does not hold the others, such as a virtual machine's vsock. */
const SOCKET_FAMILIES = [1, 2, 10, 16];
const [SOCK_STREAM, SOCK_SEQPACKET] = [1, 5];
const [F_SETOWN, F_SETOWN_EX] = [8, 15];
const [SIGURG, SET_ID_BITS, O_TRUNC, O_ACCMODE] = [23, 0o6000, 0o1000, 3];

const withBits = (
  index: number,
  mask: number,
  values: number[],
  then: Instruction,
  otherwise: Instruction,
): Instruction[] => [loadArgument(index), and(mask), ...values.flatMap((value) => ifEqual(value, [then])), otherwise];
const ifZero = (index: number, then: Instruction[]): Instruction[] => [loadArgument(index), ...ifEqual(0, then)];

/** With no namespaces, the filter closes what this version of Landlock leaves open. */
function besideLandlock(abi: number): Rule[] {
  const truncating: Rule[] = [
    [CALLS.truncate, [EPERM]],
    [CALLS.openat2, [ENOSYS]],
    [INSPECTED.open, withBits(1, O_TRUNC | O_ACCMODE, [O_TRUNC, O_TRUNC | O_ACCMODE], EPERM, ALLOW)],
    [INSPECTED.openat, withBits(2, O_TRUNC | O_ACCMODE, [O_TRUNC, O_TRUNC | O_ACCMODE], EPERM, ALLOW)],
  ];
  const signalling: Rule[] = [
    ...forEach(SIGNALLING, EPERM),
    // Its own process group, or signal 0, which only asks whether a process exists. Go preempts threads with SIGURG.
    [INSPECTED.kill, [...ifZero(0, [ALLOW]), ...ifZero(1, [ALLOW]), EPERM]],
    [INSPECTED.tgkill, byArgument(2, [SIGURG], ALLOW, EPERM)],
    [INSPECTED.fcntl, byArgument(1, [F_SETOWN, F_SETOWN_EX], EPERM, ALLOW)],
  ];
  return [
    ...[FORBIDDEN.socket, FORBIDDEN.connect, FORBIDDEN.bind, CALLS.ioprio_set].map((call): Rule => [call, [EPERM]]),
    // A datagram socket of a pair could still send to any path.
    [FORBIDDEN.socketpair, withBits(1, 0xf, [SOCK_STREAM, SOCK_SEQPACKET], ALLOW, EPERM)],
    ...forEach(CHANGING_BY_PATH, EPERM),
    [CALLS.fchmod, withBits(1, SET_ID_BITS, [0], ALLOW, EPERM)],
    // With a null path it acts on a descriptor.
    [CALLS.utimensat, [...ifZero(1, [loadArgument(1, 'high'), ...ifEqual(0, [ALLOW])]), EPERM]],
    ...ON_A_PROCESS.map((call): Rule => [call, [...ifZero(0, [ALLOW]), EPERM]]),
    [CALLS.setpriority, [...ifZero(0, ifZero(1, [ALLOW])), EPERM]],
    ...(abi < 3 ? truncating : []),
    ...(abi < 6 ? signalling : []),
  ];
}

/** `landlockAbi` is given where Landlock stands alone. Gives nothing on an architecture whose numbers are not known. */
export function programFilter(landlockAbi?: number, architecture: string = process.arch): Buffer | undefined {
  return assemble(
    architecture,
    [
      ...(landlockAbi === undefined ? [] : besideLandlock(landlockAbi)),
      ...forEach(ALWAYS_REFUSED, EPERM),
      ...forEach(ABSENT, ENOSYS),
      [INSPECTED.clone, withBits(0, CLONE_NAMESPACES, [0], ALLOW, EPERM)],
      [INSPECTED.ioctl, byArgument(1, REFUSED_IOCTLS, EPERM, ALLOW)],
      [FORBIDDEN.socket, byArgument(0, SOCKET_FAMILIES, ALLOW, EPERM)],
    ],
    [...ifAtLeast(FIRST_UNKNOWN_CALL, [ENOSYS]), ALLOW],
  );
}
