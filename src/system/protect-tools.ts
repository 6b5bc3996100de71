// No tool is taken from where a guest may write, so one write rule could leave every later interpreter without it.
import { invalidOption } from '../errors.js';
import { findPrograms, stepsTo } from './find-program.js';
import { canReplace, distrustFolder, type WriteRule } from './guest-writable.js';
import { toolsInUse } from './wrappers.js';

/** What confines, limits and ends children and programs. */
const TOOLS: Partial<Record<NodeJS.Platform, string[]>> = {
  linux: ['bwrap', 'unshare', 'perl', 'setpriv', 'prlimit', 'ldd', 'sh', 'grep'],
  darwin: ['ps', 'pgrep'],
  win32: ['taskkill'],
};

/** Call before a guest gets these rules. Throws, and changes nothing, if one covers a tool that cannot be spared. */
export function admitWriteRules(rules: (WriteRule & { label: string })[]): void {
  if (rules.length === 0) return;
  const ruleOver = (path: string): (typeof rules)[number] | undefined => {
    const steps = stepsTo(path);
    return rules.find((rule) => canReplace(rule, steps));
  };
  for (const name of TOOLS[process.platform] ?? ['ps']) {
    const copies = findPrograms(name);
    const { value: path } = copies.next();
    const rule = path && ruleOver(path);
    if (!rule || (!toolsInUse.has(path) && [...copies].some((other) => !ruleOver(other)))) continue;
    throw invalidOption(
      `${rule.label} would let the guest replace ${path}, which safe-interp needs to contain guests; ` +
        'allow writing only in the folders that the guest needs',
    );
  }
  rules.forEach(distrustFolder);
}
