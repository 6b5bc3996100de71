// Assembles the classic BPF programs that seccomp runs on each system call.
import { numberOf, type Numbers } from './syscalls.js';

export type Instruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

const AUDIT_ARCHITECTURES: Record<string, number | undefined> = { x64: 0xc000003e, arm64: 0xc00000b7 };

// Offsets in struct seccomp_data. Both architectures are little-endian, so an argument's low half comes first.
const NUMBER = 0;
const ARCHITECTURE = 4;

const load = (offset: number): Instruction => [0x20, 0, 0, offset];
const give = (verdict: number): Instruction => [0x06, 0, 0, verdict];

export const loadArgument = (index: number, half: 'low' | 'high' = 'low'): Instruction =>
  load(16 + 8 * index + (half === 'low' ? 0 : 4));
export const and = (mask: number): Instruction => [0x54, 0, 0, mask];
export const ifEqual = (value: number, then: Instruction[]): Instruction[] => [[0x15, 0, then.length, value], ...then];
export const ifAtLeast = (value: number, then: Instruction[]): Instruction[] => [
  [0x35, 0, then.length, value],
  ...then,
];
const unlessEqual = (value: number, then: Instruction[]): Instruction[] => [[0x15, then.length, 0, value], ...then];

export const ALLOW = give(0x7fff0000);
export const KILL = give(0x80000000);
export const EPERM = give(0x00050001);
export const EACCES = give(0x0005000d);
export const ENOSYS = give(0x00050026);

/** Gives `then` if the argument has one of these values, and `otherwise` if not. */
export function byArgument(index: number, values: number[], then: Instruction, otherwise: Instruction): Instruction[] {
  return [loadArgument(index), ...values.flatMap((value) => ifEqual(value, [then])), otherwise];
}

/** The instructions for one call. Every path through them must end in a verdict. */
export type Rule = [call: Numbers, verdict: Instruction[]];

export const forEach = (calls: Record<string, Numbers>, verdict: Instruction): Rule[] =>
  Object.values(calls).map((numbers) => [numbers, [verdict]]);

/** `rest` decides the calls that have no rule. Gives nothing on an architecture whose numbers are not known. */
export function assemble(architecture: string, rules: Rule[], rest: Instruction[]): Buffer | undefined {
  const audit = AUDIT_ARCHITECTURES[architecture];
  if (audit === undefined) return undefined;
  const program = [
    load(ARCHITECTURE),
    // Another architecture's calls have other numbers.
    ...unlessEqual(audit, [KILL]),
    load(NUMBER),
    ...rules.flatMap(([numbers, verdict]) => {
      const number = numberOf(numbers, architecture);
      return number === undefined ? [] : ifEqual(number, verdict);
    }),
    ...rest,
  ];
  const words = new Uint32Array(2 * program.length);
  for (let index = 0; index < program.length; index++) {
    const { 0: code, 1: ifTrue, 2: ifFalse, 3: operand } = program[index];
    if (ifTrue > 255 || ifFalse > 255) throw new RangeError('a jump in a filter is too long');
    words[2 * index] = code | (ifTrue << 16) | (ifFalse << 24);
    words[2 * index + 1] = operand;
  }
  return Buffer.from(words.buffer);
}
