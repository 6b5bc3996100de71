import { Event, EventTarget, setErrorHandler, setWarningHandler } from 'event-target-shim';
import { reportError, timers } from '../../../runtime/api.js';

setErrorHandler(reportError);
setWarningHandler(() => {});
export { Event, EventTarget };

const LEGACY_CODES: Record<string, number | undefined> = {
  InvalidCharacterError: 5,
  NotSupportedError: 9,
  InvalidStateError: 11,
  SyntaxError: 12,
  TypeMismatchError: 17,
  AbortError: 20,
  QuotaExceededError: 22,
  TimeoutError: 23,
  DataCloneError: 25,
};

export class DOMException extends Error {
  constructor(message = '', name = 'Error') {
    super(message);
    Object.defineProperty(this, 'name', { value: name, configurable: true, writable: true });
  }

  get code(): number {
    return LEGACY_CODES[this.name] ?? 0;
  }
}

export class CustomEvent extends Event {
  readonly detail: unknown;

  constructor(type: string, options?: ConstructorParameters<typeof Event>[1] & { detail?: unknown }) {
    super(type, options);
    this.detail = options?.detail ?? null;
  }
}

const reasons = new WeakMap<AbortSignal, unknown>();

function abort(
  signal: AbortSignal,
  reason: unknown = new DOMException('This operation was aborted', 'AbortError'),
): AbortSignal {
  if (reasons.has(signal)) return signal;
  reasons.set(signal, reason);
  signal.dispatchEvent(new Event('abort'));
  return signal;
}

export class AbortSignal extends EventTarget {
  onabort: ((event: unknown) => void) | null = null;

  constructor() {
    super();
    this.addEventListener('abort', (event) => this.onabort?.(event));
  }

  static abort(reason?: unknown): AbortSignal {
    return abort(new AbortSignal(), reason);
  }

  static timeout(ms: number): AbortSignal {
    const signal = new AbortSignal();
    timers
      .setTimeout(() => abort(signal, new DOMException('The operation was aborted due to timeout', 'TimeoutError')), ms)
      .unref();
    return signal;
  }

  static any(signals: Iterable<AbortSignal>): AbortSignal {
    const combined = new AbortSignal();
    for (const signal of signals) {
      if (signal.aborted) return abort(combined, signal.reason);
      signal.addEventListener('abort', () => abort(combined, signal.reason));
    }
    return combined;
  }

  get aborted(): boolean {
    return reasons.has(this);
  }

  get reason(): unknown {
    return reasons.get(this);
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  get [Symbol.toStringTag](): string {
    return 'AbortSignal';
  }
}

export class AbortController {
  readonly signal = new AbortSignal();

  abort(reason?: unknown): void {
    abort(this.signal, reason);
  }
}
