import { types } from 'node:util';
import { nodeSide } from '../../src/wire/node-side.js';
import type { Bridge, MemoryBridge } from '../../src/wire/bridge.js';
import type { Ability } from '../../src/wire/mask.js';
import type { ObjectOperations } from '../../src/wire/outer-objects.js';
import { asking } from './ask.js';
import { asText, isPrimitive, ownFrame, viewOf } from './bytes.js';
import { now } from './clock.js';
import { compiling, type Target } from './compiler.js';
import type { SigintBinding } from './interrupts.js';
import type { ModuleBridge } from './es-modules.js';
import type { Transfer } from './guest-context.js';
import { Loop } from './loop.js';
import { Mask } from './mask.js';
import { OwnCode } from './own-code.js';
import { Pipe } from './pipe.js';
import type { Poller } from './poller.js';
import { Tools } from './tool-loader.js';

export interface Platform {
  target: Target;
  inputFd: number;
  /** The guest's Uint8Array. */
  Bytes: Uint8ArrayConstructor;
  transfer?: Transfer;
  builtin<Exports>(id: string): Exports;
  binding?(name: never): unknown;
  sigint(): SigintBinding;
  /** Without one, the child never polls. */
  poller?: Poller;
}

export interface Worker {
  pipe: Pipe;
  loop: Loop;
  mask: Mask;
  tools: Tools;
  code: OwnCode;
  /** Calls a function of tools/library with a guest's arguments, in a list of this realm that it overwrites. */
  callLibrary(name: string, args: unknown[]): unknown;
  bridge: Omit<Bridge, keyof ModuleBridge | 'contexts' | 'drain' | 'hookPromises' | 'promiseState' | 'promiseResult'>;
}

/** Calls the operation that a guest names. */
function operate(operations: object, name: string, args: unknown[]): unknown {
  if (!Object.hasOwn(operations, asText(name))) throw new TypeError('not an operation');
  return Reflect.apply(Reflect.get(operations, name) as () => unknown, undefined, args);
}

/** What safe and trusted interpreters have in common. */
export function assembleWorker(platform: Platform): Worker {
  const { target, Bytes, transfer, sigint } = platform;
  const pipe = new Pipe(platform.inputFd, (bytes) => new Bytes(bytes), platform.poller);
  const ask = asking((frame) => loop.request(frame, false));
  const code = new OwnCode(ask);
  const tools = new Tools(ask, code, builtin);
  const mask = new Mask(tools);
  const loop: Loop = new Loop(pipe, mask, sigint);
  const states = new WeakMap<object, object>();
  const { Array: GuestArray, Object: GuestObject } = (target.context ?? globalThis) as typeof globalThis;
  let objects: ObjectOperations | undefined;
  let memory: MemoryBridge | undefined;

  /** A trusted guest has Node's own crypto, and an event loop for its jobs. */
  function builtin<Exports>(id: string): Exports {
    if (target.context && /crypto|tls|https/.test(id)) tools.load('crypto-jobs').runJobsSynchronously(platform.builtin);
    return platform.builtin(id);
  }

  function outerObjects(operation: string, ...args: unknown[]): unknown {
    const realm = { Array: GuestArray, Object: GuestObject, Bytes, transfer };
    objects ??= tools.load('objects').connect(realm, { builtin, requireAbility: (name) => mask.requireAbility(name) });
    return operate(objects, operation, args);
  }

  function sharedMemory(name: string, ...args: unknown[]): unknown {
    memory ??= tools.load('shared-memory').memoryBridge(ask, loop);
    return operate(memory, name, args);
  }

  /**
   * A guest's object never reaches tools/natives.ts. It serves as the key to an outer object that holds state, such as
   * a running hash.
   */
  function toNative(value: unknown): unknown {
    if (isPrimitive(value)) return value;
    if (types.isTypedArray(value)) return viewOf(value as Uint8Array);
    // For a callback that a tool needs answered at once. It is not a function, so that none calls it by chance.
    if (typeof value === 'function' && !types.isProxy(value))
      return { callGuest: (...args: unknown[]) => callGuest(value as () => unknown, args) };
    if (!states.has(value as object)) states.set(value as object, {});
    return states.get(value as object);
  }

  /** What it throws counts as no answer. That is a guest's value, which Node and the tools would take for their own. */
  function callGuest(callback: () => unknown, args: unknown[]): unknown {
    try {
      for (let index = 0; index < args.length; index++) args[index] = fromNative(args[index]);
      return toNative(Reflect.apply(callback, undefined, args));
    } catch {
      return undefined;
    }
  }

  function fromNative(result: unknown): unknown {
    if (isPrimitive(result)) return result;
    if (!types.isUint8Array(result)) return JSON.stringify(result);
    const copy = new Bytes(result.length);
    viewOf(copy).set(result);
    return copy;
  }

  const bridge: Worker['bridge'] = {
    ...compiling(target, mask, tools),
    compileBuiltin: (name) => code.bundle(asText(name), target.context),
    // Any frame may lead another thread to read what this one wrote, and any reply may follow from what another wrote.
    send(frame) {
      loop.memory?.release();
      loop.send(ownFrame(frame));
    },
    flush: () => pipe.flush(),
    request(frame, blocking) {
      loop.memory?.release();
      const reply = loop.request(ownFrame(frame), blocking === true);
      loop.memory?.acquire();
      return reply;
    },
    now,
    announceRunning: (callId) => loop.announceRunning(+callId),
    brandOf: nodeSide.brandOf,
    utf8Length: (text) => nodeSide.utf8Length(asText(text)),
    readText: (bytes, start, end, wide) => nodeSide.readText(bytes, +start, +end, wide === true),
    outerObjects: outerObjects as Bridge['outerObjects'],
    sharedMemory: sharedMemory as Bridge['sharedMemory'],
    native: (name, ...args) => fromNative(tools.load('natives').callNative(asText(name), args.map(toNative), builtin)),
  };
  let hasNetwork: boolean | undefined;
  /** A network gives the time and random bytes anyway, and `fetch` must work under any mask. */
  function requireUnlessOnline(ability: Ability): void {
    if (!mask.denies(ability)) return;
    hasNetwork ??= ask('certificates', 'extra') !== undefined;
    if (!hasNetwork) mask.requireAbility(ability);
  }
  const libraryTools = { builtin, binding: platform.binding, requireUnlessOnline };
  function callLibrary(name: string, args: unknown[]): unknown {
    for (let index = 0; index < args.length; index++) args[index] = toNative(args[index]);
    const tool = tools.load(name.startsWith('tls') ? 'tls' : 'library');
    return fromNative(tool.callLibrary(name, args, libraryTools as never));
  }
  return { pipe, loop, mask, tools, code, callLibrary, bridge };
}
