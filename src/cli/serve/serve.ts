import { AsyncResource } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { errorCode, errorMessage } from '../../common/error-fields.js';
import { GuestError, InterpError, Supervisor, type CallOptions, type Interp, type InterpOptions } from '../../index.js';
import { Backlog } from '../output/backlog.js';
import { supervisorOptions, type Flags } from '../arguments/flags.js';
import { fromJson, MAX_JSON_LENGTH, stringify, toJson } from '../output/json.js';
import { RpcCode, RpcError, RpcPeer, type Params, type RpcRequest } from './json-rpc.js';
import { execProgram } from './programs.js';
import { cutErrorText, describeError } from '../output/report.js';

type Callable = (...args: unknown[]) => unknown;

const SUPERVISOR_ERROR = -32000;
const GUEST_ERROR = -32001;
/** At the end of the input, requests that were piped in get this long to finish. */
const LAST_CALL_MS = 1500;
const MAX_HANDLES = 100_000;
const MIN_JSON_LENGTH = 16 * 2 ** 20;

const invalid = (message: string): RpcError => new RpcError(RpcCode.invalidParams, message);

function errorData(error: unknown): Params & { message: string } {
  return { ...describeError(error), ...(error instanceof GuestError && { stack: cutErrorText(error.stack ?? '') }) };
}

function rpcCodeOf(error: unknown): number {
  if (error instanceof GuestError) return GUEST_ERROR;
  if (errorCode(error) === 'ERR_INVALID_OPTION') return RpcCode.invalidParams;
  // Every refusal has a code, so an error without one is a fault of ours.
  return errorCode(error) === undefined ? RpcCode.internal : SUPERVISOR_ERROR;
}

function toRpcError(error: unknown): RpcError {
  if (error instanceof RpcError) return error;
  const data = errorData(error);
  return new RpcError(rpcCodeOf(error), data.message, data);
}

/** One interpreter, as the client knows it. */
class Served {
  readonly interp: Interp;
  /** The messages sent on this guest's behalf that the client has not read yet. */
  readonly backlog: Backlog;
  /** The async contexts of alias calls that await the client's answer. Its requests meanwhile run in the newest. */
  readonly aliasScopes: AsyncResource[] = [];
  readonly #maxLength: number;
  readonly #functions = new Map<unknown, Callable>();
  readonly #handles = new Map<Callable, number>();
  #lastHandle = 0;

  constructor(interp: Interp, messageBytes = Infinity) {
    this.interp = interp;
    this.#maxLength = Math.min(Math.max(4 * messageBytes, MIN_JSON_LENGTH), MAX_JSON_LENGTH);
    this.backlog = new Backlog(interp, this.#maxLength);
  }

  encode(value: unknown): string {
    const lastKnown = this.#lastHandle;
    try {
      return toJson(value, { handleOf: (fn) => this.#handleOf(fn), maxLength: this.#maxLength });
    } catch (error) {
      // The client never sees these handles, so it could not release them.
      while (this.#lastHandle > lastKnown) this.release(this.#lastHandle--);
      throw error;
    }
  }

  #handleOf(fn: Callable): number {
    if (!this.#handles.has(fn)) {
      if (this.#handles.size >= MAX_HANDLES)
        throw new InterpError('ERR_LIMIT_HANDLES', `more than ${MAX_HANDLES} functions are held; release some`);
      this.#handles.set(fn, ++this.#lastHandle);
      this.#functions.set(this.#lastHandle, fn);
    }
    return this.#handles.get(fn)!;
  }

  decode(value: unknown): unknown {
    try {
      return fromJson(value, (handle) => this.functionAt(handle));
    } catch (error) {
      throw invalid(errorMessage(error));
    }
  }

  functionAt(handle: unknown): Callable {
    const number = (handle as { $function?: unknown } | null)?.$function ?? handle;
    if (typeof number !== 'number') throw invalid('function must be a handle, such as { "$function": 1 }');
    const fn = this.#functions.get(number);
    if (!fn) throw invalid(`no function has the handle ${number}`);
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

  function defineAlias(served: Served, name: unknown, blocking: unknown = true): Promise<void> {
    async function askClient(...args: unknown[]): Promise<unknown> {
      const scope = new AsyncResource('alias');
      served.aliasScopes.push(scope);
      try {
        const params = `{"interp":${stringify(served.interp.name)},"name":${stringify(name)},"args":${served.encode(args)}}`;
        return served.decode(await peer.request('alias', params, served.backlog));
      } finally {
        served.aliasScopes.splice(served.aliasScopes.indexOf(scope), 1);
      }
    }
    return served.interp.alias(name as string, askClient, { blocking: blocking as boolean });
  }

  async function create({ aliases = [], ...options }: Params): Promise<string> {
    if (!Array.isArray(aliases) || !aliases.every((name) => typeof name === 'string' && name))
      throw invalid('aliases must be an array of names');
    const served = new Served(
      await supervisor.create({ toJSON: true, ...options }),
      (options as InterpOptions).limits?.messageBytes,
    );
    const { backlog } = served;
    const { name: interp, pid, confinement, closed } = served.interp;
    all.set(interp, served);
    served.interp.on('output', (output) => peer.notify('output', { interp, ...output }, backlog));
    served.interp.on('backgroundError', (error) =>
      peer.notify('backgroundError', { interp, error: errorData(error) }, backlog),
    );
    void closed.then((how) => {
      if (all.get(interp) === served) all.delete(interp);
      peer.abandonRequests(backlog);
      peer.notify('closed', { interp, ...(backlog.overflow ? { reason: 'limit' } : how) });
    });
    await Promise.all(aliases.map((name) => defineAlias(served, name)));
    return stringify({ interp, pid, confinement });
  }

  const methods: Record<string, Method> = {
    alias: (served, { name, blocking }) => defineAlias(served, name, blocking),
    ...METHODS,
  };

  async function handle({ method, params, idInParams, signal }: RpcRequest): Promise<string> {
    if (method === 'create') {
      const created = create(params);
      creating = Promise.allSettled([creating, created]).then(() => {});
      return created;
    }
    if (method === 'exec') return stringify(await execProgram(supervisor, params, signal));
    if (method === 'cancel' && 'id' in params) {
      if (idInParams === undefined) throw invalid('id must be the id of a request: a string, a number or null');
      peer.abort(idInParams);
      return 'null';
    }
    await creating;
    const served = all.get(params.interp);
    if (!served) {
      const what =
        typeof params.interp === 'string' ? `interpreter ${JSON.stringify(params.interp)}` : 'an interpreter';
      throw new RpcError(RpcCode.invalidParams, `could not find ${what}; give the interp that create returned`, {
        code: 'ERR_NOT_FOUND',
      });
    }
    const limits = { timeMs: params.timeMs as number, cpuMs: params.cpuMs as number, signal };
    const work = (): unknown => methods[method](served, params, limits);
    const scope = served.aliasScopes.at(-1);
    try {
      return served.encode(await (scope ? scope.runInAsyncScope(work) : work()));
    } catch (error) {
      throw served.backlog.overflow ?? error;
    }
  }

  const peer: RpcPeer = new RpcPeer(process.stdout, ['create', 'exec', ...Object.keys(methods)], (request) =>
    handle(request).catch((error) => Promise.reject(toRpcError(error))),
  );
  await peer.listen(process.stdin);
  await creating;
  await Promise.race([peer.answered(), delay(LAST_CALL_MS, undefined, { ref: false })]);
  await supervisor.close();
  await peer.answered();
  return 0;
}
