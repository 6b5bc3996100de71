import { Readable, Writable } from 'node:stream';
import type { Plugin } from 'esbuild';
import type { RollupOptions } from 'rollup';
import {
  GuestError,
  Interp,
  InterpError,
  Pool,
  Supervisor,
  type CallOptions,
  type InterpOptions,
  type Limits,
  type LogEntry,
  type Policy,
  type PoolOptions,
  type Remote,
  type SupervisorOptions,
} from 'safe-interp';
import { sandboxed as forEsbuild } from 'safe-interp/esbuild';
import { sandboxed as forRollup } from 'safe-interp/rollup';

/** Compiles only if the value is a T. A type that was lost, and so became `any`, is refused too. */
declare function is<T>(): <Actual extends T>(value: Actual, ...isAny: 0 extends 1 & Actual ? [never] : []) => void;
const done = is<Promise<void>>();
const names = is<string[]>();
const text = is<string>();
const number = is<number>();
const boolean = is<boolean>();

const log = ({ level, interp, message }: LogEntry): void => names([level, interp, message]);
(['notice', 'error'] as const).forEach((level) => log({ level, interp: '', message: '' }));
const supervisorOptions: SupervisorOptions = {
  autoPath: ['a'],
  syncMode: false,
  statics: { a: '' },
  spares: 1,
  execPath: 'node',
  log,
};
for (const confinement of ['auto', 'required', 'off'] as const) new Supervisor({ confinement });

const limits: Limits = {
  memoryMb: 1,
  timeMs: 1,
  cpuMs: 1,
  onTimeout: 'kill',
  messageBytes: 1,
  handles: 1,
  outputBytes: 1,
  children: 1,
};
limits.onTimeout = 'interrupt';
const policy: Policy = {
  fs: [
    { dir: 'a', access: 'read', name: 'a', subdirs: true, exclusive: true, dotfiles: true, maxBytes: 1, taint: true },
    { dir: 'b', access: 'write', symlinks: 'inside' },
    { dir: 'c', access: 'readwrite', symlinks: 'ignore' },
    { dir: 'd', access: 'read', symlinks: 'refuse' },
  ],
  connect: [{ host: 'a' }, { host: 'b', ports: [1, [2, 3]], taint: true }],
  listen: [{ ports: [1] }, { ports: [[2, 3]], address: 'a', from: ['b'] }],
  unix: [{ path: 'a', name: 'b' }],
  exec: [
    { name: 'a', command: 'b' },
    { name: 'c', command: 'd', args: (args) => args[0].startsWith('-') },
  ],
};
const base = { accessPath: ['a'], autoPath: ['a'], statics: true, nested: true, strictNames: true };
const options: InterpOptions = {
  ...base,
  deleteHook: (name) => text(name),
  name: 'a',
  safe: true,
  bare: true,
  packages: ['a'],
  cwd: 'a',
  env: { A: 'b' },
  aliases: { add: (a: number, b: number) => a + b },
  permit: ['a'],
  deny: ['b'],
  limits,
  policy,
};
const call: CallOptions = { timeMs: 1, signal: AbortSignal.abort() };

await using supervisor = new Supervisor(supervisorOptions);
boolean(supervisor.syncMode);
supervisor.setSyncMode(true);
supervisor.setLog(supervisor.log);
supervisor.setLog();
is<Interp[]>()([supervisor.get('a'), supervisor.get(['a', 'b']), await supervisor.create()]);
boolean(supervisor.exists('a') && supervisor.exists(['a', 'b']));
names(supervisor.children());
done(supervisor.close());

await using interp = await supervisor.create(options);
text(interp.name);
names(interp.path);
names(interp.mask);
boolean(interp.isSafe);
boolean(interp.alive);
boolean(interp.tainted);
number(interp.pid);
is<{ os: string; seccomp: boolean; hardMemoryCap: boolean }>()(interp.confinement);
is<Interp['confinement']['os'][]>()(['bubblewrap', 'unshare', 'none']);
is<Promise<{ reason: string; exitCode?: number }>>()(interp.closed);
is<Awaited<Interp['closed']>['reason'][]>()(['deleted', 'exit', 'limit', 'crash', 'protocol']);
is<Promise<{ memoryBytes: number; cpuMs: number }>>()(interp.usage());
interp.on('output', (output) => is<{ stream: 'stdout' | 'stderr'; text: string }>()(output));
interp.once('backgroundError', (error) => is<GuestError | InterpError>()(error));

number(await interp.eval<number>('', { ...call, filename: 'a', strict: true }));
number(await interp.evalFile<number>('a', call));
number(await interp.call<number>('a', [1], call));
number(await interp.call<number>((a: number) => a));
number(await interp.get<number>('a'));
number(await interp.invokeHidden<number>('a', [1]));
// With no type given, a guest's value is `any`.
(await interp.eval('')).a();
(await interp.evalFile('a')).a();
(await interp.import('a')).a();
(await interp.call('a')).a();
(await interp.get('a')).a();
(await interp.invokeHidden('a')).a();

interface Exports {
  twice(n: number): number;
  nested: { later(): Promise<{ name(): string }> };
  when: Date;
  bytes: Uint8Array;
  lines: AsyncIterable<string>;
  promised: Promise<() => number>;
}
const remote: Remote<Exports> = await interp.import<Exports>('a', { ...call, argv: ['b'] });
is<Promise<number>>()(remote.twice(1));
is<Promise<string>>()((await remote.nested.later()).name());
is<Promise<number>>()((await remote.promised)());
is<{ when: Date; bytes: Uint8Array; lines: AsyncIterable<string> }>()(remote);

done(interp.set('a', 1));
done(interp.idle());
done(interp.idle(call));
done(interp.share({ a: 1 }, ['a']));
done(interp.alias('a', (n: number) => n, { args: [1], blocking: true }));
done(interp.alias('a', { interp, command: 'b' }));
done(interp.unalias('a'));
names(interp.aliases());
is<{ target: unknown; args: unknown[]; interp?: Interp; command?: string } | undefined>()(interp.aliasTarget('a'));
done(interp.alias('b', interp.aliasTarget('a')!.target));
for (const method of ['hide', 'expose'] as const) {
  done(interp[method]('a'));
  done(interp[method]('a', 'b'));
}
names(interp.hidden());
done(interp.init());
done(interp.init(base));
done(interp.configure({ ...base, deleteHook: null }));
is<typeof base & { deleteHook?: unknown }>()({ autoPath: [], ...interp.configuration() });
is<Promise<Interp>[]>()([interp.create(), interp.create(interp.configuration())]);
names(interp.children());
text(await interp.addToAccessPath('a'));
text(interp.findInAccessPath('a'));
for (const method of ['permit', 'permitOnly', 'deny', 'denyOnly', 'trap', 'untrap'] as const)
  done(interp[method]('a', 'b'));
done(interp.attachChannel('a', new Readable()));
done(interp.attachChannel('a', new Writable()));
done(interp.shareChannel('a', interp));
done(interp.transferChannel('a', interp));
is<Promise<number>[]>()([interp.withPolicy(policy, () => 1), interp.withPolicy({}, async () => 1)]);
done(interp.untaint());
done(interp.cancel());
done(interp.delete());

const poolOptions: PoolOptions = { ...options, module: 'a', size: 1, maxQueue: 1, maxCalls: 1 };
await using pool = supervisor.pool(poolOptions);
number(await pool.call<number>('a', [1], { ...call, onOutput: (output) => names([output.stream, output.text]) }));
(await supervisor.pool({ module: 'a' }).call('b')).c();
done(pool.close());

declare const unknown: unknown;
if (unknown instanceof Interp) number(unknown.pid);
if (unknown instanceof Pool) done(unknown.close());
if (unknown instanceof InterpError) names([unknown.code, unknown.message]);
if (unknown instanceof GuestError)
  is<[string | number | undefined, unknown, unknown]>()([unknown.code, unknown.value, unknown.anyField]);
for (const code of [
  'ERR_LIMIT_TIME',
  'ERR_LIMIT_MEMORY',
  'ERR_LIMIT_CPU',
  'ERR_LIMIT_MESSAGE',
  'ERR_LIMIT_HANDLES',
  'ERR_LIMIT_OUTPUT',
  'ERR_LIMIT_CALLS',
  'ERR_LIMIT_CHILDREN',
  'ERR_QUEUE_FULL',
  'ERR_CRASHED',
  'ERR_PROTOCOL',
  'ERR_EXITED',
  'ERR_DELETED',
  'ERR_CANCELLED',
  'ERR_DEADLOCK',
  'ERR_TRAPPED',
  'ERR_CONFINEMENT',
  'ERR_INVALID_OPTION',
  'ERR_INVALID_SOURCE',
  'ERR_NOT_FOUND',
  'ERR_NOT_CLONEABLE',
] as const)
  is<Error>()(new InterpError(code, 'a', { cause: 1 }));

is<RollupOptions>()({ plugins: [forRollup('a'), forRollup('a', { b: 1 }, options)] });
is<Plugin[]>()([forEsbuild('a'), forEsbuild('a', { b: 1 }, options)]);

const typedPool = new Supervisor().pool<{ add(a: number, b: number): number; version: string }>({
  module: 'a',
  min: 1,
});
is<number>()(await typedPool.call('add', [1, 2]));
is<Pool>()(typedPool);
// @ts-expect-error not a function
void typedPool.call('version');
// @ts-expect-error an argument of the wrong type
void typedPool.call('add', [1, '2']);
