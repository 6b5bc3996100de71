// Assembles the classic BPF program that bubblewrap installs. Whatever is not listed is refused.
import { ALLOWED, FORBIDDEN, INSPECTED, type Numbers } from './syscalls.js';

type Instruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

const ARCHITECTURES: Record<string, { audit: number; column: 0 | 1 } | undefined> = {
  x64: { audit: 0xc000003e, column: 0 },
  arm64: { audit: 0xc00000b7, column: 1 },
};

// Offsets in struct seccomp_data. Both architectures are little-endian, so an argument's low half comes first.
const NUMBER = 0;
const ARCHITECTURE = 4;
const argument = (index: number): number => 16 + 8 * index;

const load = (offset: number): Instruction => [0x20, 0, 0, offset];
const and = (mask: number): Instruction => [0x54, 0, 0, mask];
const give = (verdict: number): Instruction => [0x06, 0, 0, verdict];
const ifEqual = (value: number, then: Instruction[]): Instruction[] => [[0x15, 0, then.length, value], ...then];
const unlessEqual = (value: number, then: Instruction[]): Instruction[] => [[0x15, then.length, 0, value], ...then];

const ALLOW = give(0x7fff0000);
const KILL = give(0x80000000);
const EPERM = give(0x00050001);
const ENOSYS = give(0x00050026);

const CLONE_THREAD = 0x10000;
const CLONE_NAMESPACES = 0x7e020000;
const PR_SET_PDEATHSIG = 1;
const MAP_SHARED_ANONYMOUS = 0x21;
const MAP_GROWSDOWN = 0x100;

/** Gives nothing on an architecture whose numbers are not known. */
export function seccompProgram(architecture: string = process.arch): Buffer | undefined {
  const target = ARCHITECTURES[architecture];
  if (!target) return undefined;
  const on = (numbers: Numbers, then: Instruction[]): Instruction[] => {
    const number = numbers[target.column];
    return number === undefined ? [] : ifEqual(number, then);
  };
  const program = [
    load(ARCHITECTURE),
    // Another architecture's calls have other numbers. Those of x32 match nothing below.
    ...unlessEqual(target.audit, [KILL]),
    load(NUMBER),
    ...Object.values(ALLOWED).flatMap((numbers) => on(numbers, [ALLOW])),
    ...Object.values(FORBIDDEN).flatMap((numbers) => on(numbers, [EPERM])),
    // Threads only. clone3 keeps its flags where a filter cannot read them, so it gets ENOSYS.
    ...on(INSPECTED.clone, [
      load(argument(0)),
      and(CLONE_THREAD | CLONE_NAMESPACES),
      ...ifEqual(CLONE_THREAD, [ALLOW]),
      EPERM,
    ]),
    // The child must not outlive the host.
    ...on(INSPECTED.prctl, [load(argument(0)), ...ifEqual(PR_SET_PDEATHSIG, [EPERM]), ALLOW]),
    // RLIMIT_DATA counts neither shared memory nor stacks.
    ...on(INSPECTED.mmap, [
      ...[load(argument(3)), and(MAP_SHARED_ANONYMOUS), ...ifEqual(MAP_SHARED_ANONYMOUS, [EPERM])],
      ...[load(argument(3)), and(MAP_GROWSDOWN), ...ifEqual(0, [ALLOW]), EPERM],
    ]),
    ENOSYS,
  ];
  const bytes = Buffer.alloc(8 * program.length);
  program.forEach(([code, ifTrue, ifFalse, operand], index) => {
    bytes.writeUInt16LE(code, 8 * index);
    bytes.writeUInt8(ifTrue, 8 * index + 2);
    bytes.writeUInt8(ifFalse, 8 * index + 3);
    bytes.writeUInt32LE(operand, 8 * index + 4);
  });
  return bytes;
}
