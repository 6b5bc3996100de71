// The system call filter of an interpreter's process. Whatever is not listed is refused. It holds with no namespace
// around it: no call that it allows can act on another process, make a socket, or open a file for writing.
import {
  ALLOW,
  and,
  assemble,
  byArgument,
  ENOSYS,
  EPERM,
  forEach,
  ifEqual,
  loadArgument,
  type Instruction,
} from './bpf.js';
import { ALLOWED, FORBIDDEN, INSPECTED } from './syscalls.js';

const CLONE_THREAD = 0x10000;
const CLONE_NAMESPACES = 0x7e020000;
const PR_SET_PDEATHSIG = 1;
const MAP_SHARED_ANONYMOUS = 0x21;
const MAP_GROWSDOWN = 0x100;
/** O_WRONLY, O_RDWR, O_CREAT and O_TRUNC. Landlock before Linux 6.2 lets a file that may be read be truncated. */
const CHANGING_FLAGS = 0o1103;
/** F_DUPFD, F_GETFD, F_SETFD, F_GETFL, F_SETFL and F_DUPFD_CLOEXEC. Others take locks, or aim signals at a process. */
const DESCRIPTOR_COMMANDS = [0, 1, 2, 3, 4, 1030];
/** TCGETS, TIOCGWINSZ, FIONREAD, FIONBIO, FIONCLEX and FIOCLEX. */
const HARMLESS_IOCTLS = [0x5401, 0x5413, 0x541b, 0x5421, 0x5450, 0x5451];

const onlyWith = (index: number, values: number[]): Instruction[] => byArgument(index, values, ALLOW, EPERM);

function onlyWithBits(index: number, mask: number, bits: number): Instruction[] {
  return [loadArgument(index), and(mask), ...ifEqual(bits, [ALLOW]), EPERM];
}

/** `ownPid` is the id that the process sees for itself. Gives nothing on an architecture whose numbers are not known. */
export function seccompProgram(ownPid: number, architecture: string = process.arch): Buffer | undefined {
  return assemble(
    architecture,
    [
      ...forEach(ALLOWED, ALLOW),
      ...forEach(FORBIDDEN, EPERM),
      // Threads only. clone3 keeps its flags where a filter cannot read them, so it gets ENOSYS.
      [INSPECTED.clone, onlyWithBits(0, CLONE_THREAD | CLONE_NAMESPACES, CLONE_THREAD)],
      // The child must not outlive the host.
      [INSPECTED.prctl, byArgument(0, [PR_SET_PDEATHSIG], EPERM, ALLOW)],
      // RLIMIT_DATA counts neither shared memory nor stacks.
      [
        INSPECTED.mmap,
        [
          loadArgument(3),
          and(MAP_SHARED_ANONYMOUS),
          ...ifEqual(MAP_SHARED_ANONYMOUS, [EPERM]),
          ...onlyWithBits(3, MAP_GROWSDOWN, 0),
        ],
      ],
      [INSPECTED.open, onlyWithBits(1, CHANGING_FLAGS, 0)],
      [INSPECTED.openat, onlyWithBits(2, CHANGING_FLAGS, 0)],
      [INSPECTED.fcntl, onlyWith(1, DESCRIPTOR_COMMANDS)],
      [INSPECTED.ioctl, onlyWith(1, HARMLESS_IOCTLS)],
      [INSPECTED.kill, onlyWith(0, [ownPid])],
      [INSPECTED.tkill, onlyWith(0, [ownPid])],
      [INSPECTED.tgkill, onlyWith(0, [ownPid])],
      [INSPECTED.prlimit64, onlyWith(0, [0, ownPid])],
    ],
    // This takes in the calls of x32, whose numbers match nothing above.
    [ENOSYS],
  );
}
