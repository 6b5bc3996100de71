// The handlers of the supervisor's commands that run in the guest's realm.
import type { RealmCommands } from '../../src/wire/commands.js';
import type { Callable } from '../../src/wire/handles.js';
import { append, apply, construct, define, hasOwn, keys } from '../../src/wire/intrinsics.js';
import type { StaticPackage } from '../../src/wire/requests.js';
import type { SearchUpdate, Setup } from '../../src/wire/messages.js';
import { expectTaint } from './abilities.js';
import { installBase, loadFromParent, removeBase, setSearchPath } from './safe-base.js';
import { builtins } from './builtins.js';
import { codedError } from './errors.js';
import { defineLazyGlobals } from './lazy-globals.js';
import { asGuestError, awaitsSupervisor, handles, limits, markConstructed, notify } from './requests.js';
import { importForHost } from './modules/host-import.js';
import { fullNode, outer } from './outer.js';
import { followOverlappingCalls } from './owners.js';
import { runFile, runProgram } from './scripts.js';
import { settings } from './settings.js';
import { task } from './tasks.js';
import { aliasStub, callGlobal, defineGlobal, deleteGlobal, shareVariable, variable } from './variables.js';

/** A module's exports on their way to the host. Their functions are called on `self`. */
export class Exports {
  readonly #brand = true;
  readonly copy: object = {};
  readonly self: object;

  static is(value: unknown): value is Exports {
    return typeof value === 'object' && value !== null && #brand in value;
  }

  constructor(self: object, extra?: object) {
    this.self = self;
    const sources = extra ? [self, extra] : [self];
    for (let which = 0; which < sources.length; which++) {
      const source = sources[which] as Record<string, unknown>;
      const names = keys(source);
      for (let index = 0; index < names.length; index++) {
        try {
          // An export named `then` would make the host's promise wait on the guest.
          if (names[index] !== 'then') define(this.copy, names[index], source[names[index]]);
        } catch {
          // A getter that throws, such as one for a missing optional dependency, leaves its export out.
        }
      }
    }
  }
}

/** The module whose exports are a pool's tasks. */
let tasks: Exports | undefined;
let idleWaiters: (() => void)[] = [];

/** Resolves the pending `idle` commands. Returns whether there were any. */
export function announceIdle(): boolean {
  if (idleWaiters.length === 0) return false;
  const waiters = idleWaiters;
  idleWaiters = [];
  for (let index = 0; index < waiters.length; index++) waiters[index]();
  return true;
}

function setUp(setup: Setup, search: SearchUpdate | undefined): void {
  limits.messageBytes = setup.messageBytes;
  handles.limit = setup.handles;
  settings.env = setup.env;
  if (!fullNode && hasOwn(setup.env, 'TZ')) outer.native('setTimeZone', setup.env.TZ);
  settings.cwd = setup.cwd;
  settings.hasProject = !!setup.hasProject;
  settings.toJSON = setup.toJSON === true;
  if (setup.taintable) expectTaint();
  defineLazyGlobals(builtins.interpGlobals);
  if (search) installBase(search);
  defineAliases(setup.aliases);
}

function defineAliases(names: string[]): void {
  for (let index = 0; index < names.length; index++) defineGlobal(names[index], aliasStub(names[index]));
}

function original(id: number): object {
  try {
    return handles.originals.use(id);
  } catch (error) {
    throw asGuestError(error);
  }
}

export const commands: RealmCommands = {
  setUp,
  installBase,
  removeBase,
  setSearchPath,
  load: (name: string, library: Uint8Array | StaticPackage) => loadFromParent(name, library),

  eval: (code: string, filename: string, strict: boolean) => runProgram(code, filename, strict),
  evalFile: (code: string, filename: string) => runFile(code, filename),
  import: (specifier: string, argv?: string[]) =>
    importForHost(specifier, argv, (self, extra) => new Exports(self, extra)),
  loadTasks: (specifier, wrap) =>
    importForHost(specifier, undefined, (self, extra) => {
      tasks = new Exports(self, extra);
      if (wrap) tasks = new Exports(wrap(tasks.copy, notify), undefined);
    }),
  callTask(name, args, isHeard): unknown {
    if (isHeard && !fullNode) followOverlappingCalls(0, task.owner);
    const exported = hasOwn(tasks!.copy, name) ? (tasks!.copy as Record<string, unknown>)[name] : undefined;
    if (typeof exported === 'function') return apply(exported, tasks!.self, args);
    throw codedError('ERR_NOT_FOUND', `the module exports no function named ${name}`, TypeError);
  },
  call: callGlobal,
  invoke(id, args, operation, name): unknown {
    if (operation === 'get') return (original(id) as Record<string, unknown>)[name!];
    if (operation === 'method') {
      const instance = original(id) as Record<string, Callable>;
      return apply(instance[name!], instance, args);
    }
    const { value, holder } = handles.lentAt(id);
    return operation === 'new'
      ? markConstructed(construct(value as Callable, args) as object)
      : apply(value as Callable, holder, args);
  },
  get: (name: string) => variable(name).get(),
  set: (name: string, value: unknown[]) => void variable(name).set(value[0]),
  async idle(): Promise<void> {
    do {
      await new Promise<void>((resolve) => append(idleWaiters, resolve));
      await fullNode?.whenIdle();
    } while (fullNode && awaitsSupervisor());
  },
  warmUpBuiltins: (group) => builtins.warmUp(group),
  runThread: (threadId, controlPort) =>
    builtins.runThread(threadId, controlPort, {
      importModule: (specifier, argv) => importForHost(specifier, argv, () => {}),
      runProgram: (code, filename) => runProgram(code, filename, false),
      idle: commands.idle,
    }),

  defineAliases,
  deleteGlobal,
  share(names: string[], functions: object): void {
    for (let index = 0; index < names.length; index++) shareVariable(names[index]);
    for (const name of keys(functions)) defineGlobal(name, (functions as Record<string, unknown>)[name]);
  },
  drop() {},
};
