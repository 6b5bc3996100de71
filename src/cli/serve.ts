import { AsyncResource } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { errorCode, errorMessage } from '../errors.js';
import { GuestError, Supervisor, type CallOptions, type Interp, type InterpOptions } from '../index.js';
import { supervisorOptions, type Flags } from './flags.js';
import { fromJson, toJson } from './json.js';
import { RpcCode, RpcError, RpcPeer, type Params } from './json-rpc.js';

type Callable = (...args: unknown[]) => unknown;

const SUPERVISOR_ERROR = -32000;
const GUEST_ERROR = -32001;
/** At the end of the input, requests that were piped in get this long to finish. */
const LAST_CALL_MS = 1500;
const MAX_HANDLES = 100_000;

const invalid = (message: string): RpcError => new RpcError(RpcCode.invalidParams, message);

function describeError(error: unknown): Params {
  const { name, stack } = error as Error;
  return { name, message: errorMessage(error), code: errorCode(error), ...(error instanceof GuestError && { stack }) };
}

function toRpcError(error: unknown): RpcError {
  if (error instanceof RpcError) return error;
  const code =
    error instanceof GuestError
      ? GUEST_ERROR
      : errorCode(error) === 'ERR_INVALID_OPTION'
        ? RpcCode.invalidParams
        : SUPERVISOR_ERROR;
  return new RpcError(code, errorMessage(error), describeError(error));
}

/** One interpreter, as the client knows it. */
class Served {
  readonly interp: Interp;
  /** The contexts of the aliases that the client has yet to answer. What it asks meanwhile belongs to the last. */
  readonly aliasScopes: AsyncResource[] = [];
  readonly #functions = new Map<unknown, Callable>();
  readonly #handles = new Map<Callable, number>();
  #lastHandle = 0;

  constructor(interp: Interp) {
    this.interp = interp;
  }

  encode(value: unknown): unknown {
    return toJson(value, (fn) => {
      if (!this.#handles.has(fn)) {
        if (this.#handles.size >= MAX_HANDLES)
          throw new Error(`more than ${MAX_HANDLES} functions are held; release some`);
        this.#handles.set(fn, ++this.#lastHandle);
        this.#functions.set(this.#lastHandle, fn);
      }
      return this.#handles.get(fn);
    });
  }

  decode(value: unknown): unknown {
    try {
      return fromJson(value, (handle) => this.functionAt(handle));
    } catch (error) {
      throw invalid(errorMessage(error));
    }
  }

  functionAt(handle: unknown): Callable {
    const fn = this.#functions.get((handle as { $function?: unknown } | null)?.$function ?? handle);
    if (!fn) throw invalid(`no function has the handle ${JSON.stringify(handle)}`);
    return fn;
  }

  release(handle: unknown): void {
    const fn = this.functionAt(handle);
    this.#functions.delete(this.#handles.get(fn));
    this.#handles.delete(fn);
  }
}

type Method = (served: Served, params: Params, call: CallOptions) => unknown;

/** The methods that name an interpreter. Each result is encoded for the client. */
const METHODS: Record<string, Method> = {
  eval: ({ interp }, { code, filename, strict }, call) =>
    interp.eval(code as string, { ...call, filename: filename as string, strict: strict as boolean }),
  import: ({ interp }, { specifier }, call) => interp.import(specifier as string, call),
  call(served, { name, function: handle, args = [] }, call) {
    if (!Array.isArray(args)) throw invalid('args must be an array');
    const values = served.decode(args) as unknown[];
    return served.interp.call(handle === undefined ? (name as string) : served.functionAt(handle), values, call);
  },
  get: ({ interp }, { name }) => interp.get(name as string),
  set: (served, { name, value }) => served.interp.set(name as string, served.decode(value)),
  release: (served, { function: handle }) => served.release(handle),
  cancel: ({ interp }) => interp.cancel(),
  delete: ({ interp }) => interp.delete(),
};

export async function serveCommand(flags: Flags): Promise<number> {
  const supervisor = new Supervisor(supervisorOptions(flags));
  const all = new Map<unknown, Served>();
  /** A request may follow the `create` of its interpreter without waiting for the reply. */
  let creating: Promise<unknown> = Promise.resolve();
  const aborters = new Map<unknown, AbortController>();

  function defineAlias(served: Served, name: unknown, blocking: unknown = true): Promise<void> {
    async function askClient(...args: unknown[]): Promise<unknown> {
      const scope = new AsyncResource('alias');
      served.aliasScopes.push(scope);
      try {
        return served.decode(
          await peer.request('alias', { interp: served.interp.name, name, args: served.encode(args) }),
        );
      } finally {
        served.aliasScopes.splice(served.aliasScopes.indexOf(scope), 1);
      }
    }
    return served.interp.alias(name as string, askClient, { blocking: blocking as boolean });
  }

  async function create({ aliases = [], ...options }: Params): Promise<unknown> {
    if (!Array.isArray(aliases) || !aliases.every((name) => typeof name === 'string' && name))
      throw invalid('aliases must be an array of names');
    const served = new Served(await supervisor.create(options as InterpOptions));
    const { name: interp, pid, confinement, closed } = served.interp;
    all.set(interp, served);
    served.interp.on('output', (output) => peer.notify('output', { interp, ...output }));
    served.interp.on('backgroundError', (error) =>
      peer.notify('backgroundError', { interp, error: describeError(error) }),
    );
    void closed.then((how) => {
      if (all.get(interp) === served) all.delete(interp);
      peer.notify('closed', { interp, ...how });
    });
    await Promise.all(aliases.map((name) => defineAlias(served, name)));
    return { interp, pid, confinement };
  }

  async function handle(method: string, params: Params, id: unknown): Promise<unknown> {
    if (method === 'create') {
      const created = create(params);
      creating = Promise.allSettled([creating, created]).then(() => {});
      return created;
    }
    if (method === 'cancel' && 'id' in params) return aborters.get(params.id)?.abort();
    const run: Method | undefined =
      method === 'alias'
        ? (served, { name, blocking }) => defineAlias(served, name, blocking)
        : Object.hasOwn(METHODS, method)
          ? METHODS[method]
          : undefined;
    if (!run)
      throw new RpcError(
        RpcCode.noMethod,
        `Method not found: ${method}; there are create, alias, ${Object.keys(METHODS).join(', ')}`,
      );
    const aborter = new AbortController();
    aborters.set(id, aborter);
    try {
      await creating;
      const served = all.get(params.interp);
      if (!served)
        throw new RpcError(
          RpcCode.invalidParams,
          `could not find interpreter ${JSON.stringify(params.interp)}; give the interp that create returned`,
          { code: 'ERR_NOT_FOUND' },
        );
      const work = (): unknown => run(served, params, { timeMs: params.timeMs as number, signal: aborter.signal });
      const scope = served.aliasScopes.at(-1);
      return served.encode(await (scope ? scope.runInAsyncScope(work) : work()));
    } finally {
      aborters.delete(id);
    }
  }

  const peer: RpcPeer = new RpcPeer(process.stdout, (method, params, id) =>
    handle(method, params, id).catch((error) => Promise.reject(toRpcError(error))),
  );
  await peer.listen(process.stdin);
  await creating;
  await Promise.race([peer.answered(), delay(LAST_CALL_MS, undefined, { ref: false })]);
  await supervisor.close();
  await peer.answered();
  return 0;
}
