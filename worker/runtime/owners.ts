// Which call a piece of guest code descends from. Timers and replies carry that along by themselves. Promises need V8's
// hooks, which slow every one of them, so these are on only while calls overlap or the guest uses AsyncLocalStorage.
import { outer } from './outer.js';
import { noteRunning, task } from './tasks.js';

/** Its constructor returns its argument, so a subclass adds its private fields to that existing object. */
class ExistingObject {
  constructor(target: object) {
    return target;
  }
}

/**
 * Records a promise's call and context. Private fields, as the hooks also see outer promises, and must leave nothing
 * readable on them.
 */
class Mark extends ExistingObject {
  readonly #owner = task.owner;
  readonly #context = task.context;

  constructor(promise: object) {
    super(promise);
  }

  static restore(promise: object): void {
    eventOwner = task.owner;
    const isMarked = #owner in promise;
    task.context = isMarked ? promise.#context : undefined;
    if (isMarked) task.owner = promise.#owner;
    // An unmarked promise was made before the hooks went on, so it belongs to a call from before then.
    else if (task.owner >= firstFollowed) task.owner = earlierOwner;
    noteRunning();
  }
}

let isHooked = false;
let isHookedPermanently = false;
/** The call that began when the hooks went on, and the one that was under way then, or 0. */
let firstFollowed = 0;
let earlierOwner = 0;
let eventOwner = 0;

const mark = (promise: object): void => void new Mark(promise);
const { restore } = Mark;

function leave(): void {
  task.owner = eventOwner;
  task.context = undefined;
}

/** Turns the hooks on, when the call `next` begins while work of the call `earlier` is pending. */
export function followOverlappingCalls(earlier: number, next: number): void {
  if (isHooked) return;
  earlierOwner = earlier;
  firstFollowed = next;
  outer.hookPromises(mark, restore, leave);
  isHooked = true;
}

/** Turns the hooks off, when the guest has nothing left to wait for. */
export function stopFollowingCalls(): void {
  if (!isHooked || isHookedPermanently) return;
  isHooked = false;
  outer.hookPromises(undefined, undefined, undefined);
}

/** Turns the hooks on permanently, for the guest's AsyncLocalStorage. */
export function followPromises(): void {
  isHookedPermanently = true;
  followOverlappingCalls(task.owner, task.owner + 1);
}
