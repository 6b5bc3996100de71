import { Script } from 'node:vm';
import { errorCode } from '../../src/common/error-fields.js';
import { sleep } from './pipe.js';

export interface SigintBinding {
  startSigintWatchdog(): void;
  stopSigintWatchdog(): boolean;
  watchdogHasPendingSigint(): boolean;
}

/** Lets SIGINT stop guest code. The supervisor sends one signal for each interrupt frame, and waits for the answer. */
export class Interrupts {
  readonly #binding: SigintBinding;
  readonly #script = new Script('safeInterpTurn()', { filename: 'safe-interp:turn' });
  #work: () => void = () => {};
  #signalSeen = false;

  constructor(binding: SigintBinding) {
    this.#binding = binding;
    // The watchdog stays on, so that a signal between two turns is remembered and does not end the process.
    binding.startSigintWatchdog();
    const turn = (): void => void (this.#takePendingSignal() || this.#work());
    Object.defineProperty(globalThis, 'safeInterpTurn', { value: turn });
  }

  /** False if the signal came before or during the work. */
  run(work: () => void): boolean {
    this.#work = work;
    try {
      this.#script.runInThisContext({ breakOnSigint: true, displayErrors: false });
    } catch (error) {
      if (errorCode(error) !== 'ERR_SCRIPT_EXECUTION_INTERRUPTED') throw error;
      this.#signalSeen = true;
    }
    return !this.#signalSeen;
  }

  /** Waits for a signal that is still on its way, so that it cannot strike a later call. */
  consumeSignal(): void {
    while (!this.#takePendingSignal()) sleep(1);
    this.#signalSeen = false;
  }

  #takePendingSignal(): boolean {
    if (this.#binding.watchdogHasPendingSigint()) {
      // Stopping the watchdog is the only way to clear its pending flag.
      this.#binding.startSigintWatchdog();
      this.#binding.stopSigintWatchdog();
      this.#signalSeen = true;
    }
    return this.#signalSeen;
  }
}
