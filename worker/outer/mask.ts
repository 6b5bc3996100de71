import { SYNTAX, TAINT_MESSAGE, trapMessage, type Ability } from '../../src/wire/mask.js';
import type { Runtime } from '../../src/wire/bridge.js';
import { sourceError } from './source-error.js';
import type { Tools } from './tool-loader.js';
import type { Goal } from './tools/parser.js';

/** The operator mask and the taint mark, kept out of the guest's reach. */
export class Mask {
  /** Called when the mask or the taint mark requires code from strings to be checked. */
  onRestricted: (() => void) | undefined;
  readonly #tools: Tools;
  #denied: string[] = [];
  #deniedSyntax = new Set<string>();
  #tainted = false;
  #vetted: string | undefined;

  constructor(tools: Tools) {
    this.#tools = tools;
  }

  setDenied(denied: string[], runtime: Runtime): void {
    this.#denied = denied;
    this.#deniedSyntax = new Set(SYNTAX.filter((name) => this.#denied.includes(name)));
    this.#publish(runtime);
  }

  setTainted(tainted: boolean, runtime: Runtime): void {
    this.#tainted = tainted;
    this.#publish(runtime);
  }

  #publish(runtime: Runtime): void {
    this.#vetted = undefined;
    if (this.#tainted || this.#deniedSyntax.size > 0 || this.#denied.includes('eval')) this.onRestricted?.();
    runtime.restrict(this.#denied.join(','), this.#tainted);
  }

  /** Throws if the text uses denied syntax. Text that our parser cannot read is refused too, as V8 might accept it. */
  check(source: string, file: string, goal: Goal | 'program'): void {
    if (this.#deniedSyntax.size === 0) return;
    const trap = this.#tools.load('parser').findDenied(source, file, goal, this.#deniedSyntax);
    if (trap) throw sourceError(trapMessage(trap.operation), trap.position, 'ERR_TRAPPED');
  }

  denies(ability: Ability): boolean {
    return this.#denied.includes(ability);
  }

  requireAbility(ability: Ability): void {
    if (this.denies(ability)) throw Object.assign(new Error(trapMessage(ability)), { code: 'ERR_TRAPPED' });
  }

  checkDynamicCode(source: string, file = '<anonymous>'): void {
    if (this.#tainted) throw Object.assign(new EvalError(`code from strings ${TAINT_MESSAGE}`), { code: 'EACCES' });
    if (this.#denied.includes('eval')) throw Object.assign(new EvalError(trapMessage('eval')), { code: 'ERR_TRAPPED' });
    this.check(source, file, 'script');
    this.#vetted = source;
  }

  /** For a text that V8 is about to compile, whichever way it came. */
  checkCompiling(source: string): void {
    if (source !== this.#vetted) this.checkDynamicCode(source);
  }
}
