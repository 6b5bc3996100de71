// Node runs the callback and promise forms of crypto as jobs on other threads, and hears of their end in its event
// loop. That loop stands still in a child, and a thread would work on past a deadline. So each job runs in the
// synchronous mode that Node has for it, within the guest's turn.
import { unsupported } from './objects/unsupported.js';

type Outcome = [error: unknown, result: unknown];
type JobClass = new (mode: number, ...args: unknown[]) => { run(): Outcome };
type Builtin = <Exports>(id: string) => Exports;

interface Modes {
  kCryptoJobAsync: number;
  kCryptoJobSync: number;
  /** From Node 24: `run` gives a promise of the value that Web Crypto returns. */
  kCryptoJobWebCrypto?: number;
}

let isInstalled = false;

/** Must come before Node loads its crypto modules, which keep the classes that they find. */
export function runJobsSynchronously(builtin: Builtin): void {
  if (isInstalled) return;
  const { internalBinding } = builtin<{ internalBinding(name: string): Modes }>('internal/test/binding');
  const binding = internalBinding('crypto');
  for (const [name, Job] of Object.entries(binding) as [string, JobClass][]) {
    if (!name.endsWith('Job') || typeof Job !== 'function') continue;
    const start = (args: unknown[]): { run(): Outcome } => new Job(binding.kCryptoJobSync, ...args);
    Reflect.set(binding, name, function (mode: number, ...args: unknown[]) {
      if (mode === binding.kCryptoJobSync) return start(args);
      if (mode === binding.kCryptoJobAsync) return callbackJob(start(args));
      if (mode === binding.kCryptoJobWebCrypto) return promiseJob(name, args, start, builtin);
      throw unsupported(`this version of Node's ${name}`, 'use an older Node, or a newer safe-interp');
    });
  }
  isInstalled = true;
}

function callbackJob(job: { run(): Outcome }): object {
  const standIn = {
    /** Node sets this before it calls `run`. */
    ondone: (..._outcome: Outcome): void => {},
    run: (): void => void standIn.ondone(...job.run()),
  };
  return standIn;
}

interface Internals {
  InternalCryptoKey: new (handle: unknown, algorithm: unknown, usages: unknown, extractable: unknown) => object;
  lazyDOMException(message: string, options: object): Error;
}

/** In this mode a job that makes keys takes their attributes last, where the synchronous one takes their encodings. */
function promiseJob(
  name: string,
  args: unknown[],
  start: (args: unknown[]) => { run(): Outcome },
  builtin: Builtin,
): object {
  const { InternalCryptoKey } = builtin<Internals>('internal/crypto/keys');
  let finish = plainResult;
  if (name.endsWith('KeyPairGenJob')) {
    const [algorithm, publicUsages, privateUsages, extractable] = args.splice(-4, 4, ...Array<undefined>(6));
    // Web Crypto's `Ed25519` is `ed25519` to the rest of Node.
    if (name === 'NamedKeyPairGenJob') args[0] = (args[0] as string).toLowerCase();
    finish = (handles) => ({
      publicKey: new InternalCryptoKey((handles as unknown[])[0], algorithm, publicUsages, true),
      privateKey: new InternalCryptoKey((handles as unknown[])[1], algorithm, privateUsages, extractable),
    });
  } else if (name === 'SecretKeyGenJob') {
    const [algorithm, usages, extractable] = args.splice(-3);
    finish = (handle) => new InternalCryptoKey(handle, algorithm, usages, extractable);
  } else if (name === 'KEMEncapsulateJob') {
    finish = (parts) => {
      const [sharedKey, ciphertext] = (parts as unknown[]).map(plainResult);
      return { sharedKey, ciphertext };
    };
  }
  const job = start(args);
  return {
    async run(): Promise<unknown> {
      const [cause, result] = job.run();
      if (cause === undefined) return finish(result);
      const { lazyDOMException } = builtin<Internals>('internal/util');
      throw lazyDOMException('The operation failed for an operation-specific reason', {
        name: 'OperationError',
        cause,
      });
    },
  };
}

function plainResult(result: unknown): unknown {
  return result instanceof Uint8Array ? new Uint8Array(result).buffer : result;
}
