// Which call a piece of guest code descends from. Timers and replies carry that along by themselves. Promises need V8's
// hooks, which slow every one of them, so these are on only while calls overlap or the guest uses AsyncLocalStorage.
import { outer } from './outer.js';
import { task } from './tasks.js';

/** A base class that returns its argument puts a subclass's private fields on that object. */
class Onto {
  constructor(target: object) {
    return target;
  }
}

/** The hooks meet outer promises too, on which a private field shows nothing. */
class Mark extends Onto {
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
    // It is older than the hooks, so no later call can have made it.
    else if (task.owner >= firstFollowed) task.owner = earlierOwner;
  }
}

let isHooked = false;
let isHookedForGood = false;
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

/** For when the call `next` begins beside earlier work. */
export function followOverlappingCalls(earlier: number, next: number): void {
  if (isHooked) return;
  earlierOwner = earlier;
  firstFollowed = next;
  outer.hookPromises(mark, restore, leave);
  isHooked = true;
}

/** For when the guest has nothing left to wait for. */
export function stopFollowingCalls(): void {
  if (!isHooked || isHookedForGood) return;
  isHooked = false;
  outer.hookPromises(undefined, undefined, undefined);
}

/** For the guest's AsyncLocalStorage. */
export function followPromises(): void {
  isHookedForGood = true;
  followOverlappingCalls(task.owner, task.owner + 1);
}
