// Other tools' spellings, turned into the command's own: Safe Tcl's options, and Deno's bare --allow flags.
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { BARE_ALLOWANCES } from './policy-flags.js';
import { UsageError } from './usage-error.js';

const MANUAL = ['accessPath', 'statics', 'noStatics', 'nested', 'nestedLoadOk', 'deleteHook'];
/** An abbreviation is tried against these only after Tcl's options, so that `-a` and `-s` mean what they do in Tcl. */
const FURTHER = ['autoPath', 'strictNames'];
const SHORTCUTS: Record<string, [option: string, value: boolean] | undefined> = {
  noStatics: ['statics', false],
  nestedLoadOk: ['nested', true],
  strictNames: ['strictNames', true],
};

function optionFor(word: string): string | undefined {
  const prefix = word.slice(1).toLowerCase();
  for (const names of [MANUAL, FURTHER]) {
    const matches = names.filter((name) => name.toLowerCase().startsWith(prefix));
    const exact = matches.find((name) => name.length === prefix.length);
    if (!exact && matches.length > 1)
      throw new UsageError(`ambiguous option ${word}: it could be -${matches.join(' or -')}`);
    if (matches.length > 0) return exact ?? matches[0];
  }
  return undefined;
}

function toBoolean(option: string, value: string): boolean {
  if (/^(1|true|yes|on)$/i.test(value)) return true;
  if (/^(0|false|no|off)$/i.test(value)) return false;
  throw new UsageError(`-${option} takes a boolean such as 1 or 0, not "${value}"`);
}

/** One folder, or a Tcl list of them, in which braces hold a name with spaces. */
function toFolders(list: string): string[] {
  return existsSync(list)
    ? [list]
    : [...list.matchAll(/\{([^{}]*)\}|\S+/g)].map((match) => match[1] ?? match[0]).filter(Boolean);
}

function toFlags(option: string, value: string | boolean): string[] {
  const flag = option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  return typeof value === 'string'
    ? toFolders(value).map((dir) => `--${flag}=${dir}`)
    : [`--${value ? '' : 'no-'}${flag}`];
}

/** As in Deno, a list is attached with `=`, and the bare flag takes nothing from the words after it. */
function withList(flag: string): string {
  if (!BARE_ALLOWANCES[flag]) throw new UsageError(`${flag} needs a list, as in ${flag}=git,ls`);
  return `${flag}=${BARE_ALLOWANCES[flag]}`;
}

export function normalizeArguments([name, ...words]: string[], program: Command): string[] {
  const command = program.commands.find((each) => each.name() === name);
  if (!command?.options.some(({ long }) => long === '--allow-read')) return name === undefined ? [] : [name, ...words];
  // The last value of an option wins.
  const values = new Map<string, string | boolean>();
  const shortcuts = new Map<string, boolean>();
  const kept: string[] = [];
  const passesOn = name === 'run' || name === 'exec';
  while (words.length > 0 && words[0] !== '--' && (words[0].startsWith('-') || !passesOn)) {
    const word = words.shift()!;
    const option = name !== 'exec' && /^-[a-z]+$/i.test(word) ? optionFor(word) : undefined;
    const shortcut = option && SHORTCUTS[option];
    if (Object.hasOwn(BARE_ALLOWANCES, word)) kept.push(withList(word));
    else if (!option)
      kept.push(
        word,
        ...words.splice(0, command.options.some(({ long, required }) => required && long === word) ? 1 : 0),
      );
    else if (shortcut) shortcuts.set(...shortcut);
    else if (option === 'deleteHook')
      throw new UsageError('-deleteHook takes a function, so it is for the library alone');
    else if (words.length === 0) throw new UsageError(`-${option} needs a value`);
    else values.set(option, option.endsWith('Path') ? words.shift()! : toBoolean(option, words.shift()!));
  }
  for (const [option, value] of shortcuts) {
    if (values.get(option) === !value) throw new UsageError(`conflicting values given for -${option} and its shortcut`);
    values.set(option, value);
  }
  return [name, ...[...values].flatMap(([option, value]) => toFlags(option, value)), ...kept, ...words];
}
