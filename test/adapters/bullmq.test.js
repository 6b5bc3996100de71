import { join } from 'node:path';
import { Queue, Worker } from 'bullmq';
import { execa } from 'execa';
import { sandboxed } from 'safe-interp/bullmq';
import { describe, expect, onTestFinished, test } from 'vitest';
import { delay, eventually, folder, has, host, interpreters, link, ROOT } from '../support/index.js';
import { startRedis } from '../support/redis.js';

const moduleWith = (source) =>
  join(folder({ 'job.mjs': source, node_modules: link(join(ROOT, 'node_modules')) }), 'job.mjs');

function queueOn(connection, name = 'jobs') {
  const queue = new Queue(name, { connection }).on('error', () => {});
  onTestFinished(() => queue.close());
  return queue;
}

function work(connection, processor, name = 'jobs') {
  const worker = new Worker(name, processor, { connection });
  const close = async () => (await worker.close(), processor.close?.());
  onTestFinished(close);
  return { worker, close };
}

/** Adds the jobs, and gives what Redis holds of each once all have ended. */
async function outcomes(queue, jobs) {
  const added = await queue.addBulk(jobs.map(([name, data = {}, opts]) => ({ name, data, opts })));
  await eventually(() => queue.getJobCountByTypes('waiting', 'active', 'delayed')).toBe(0);
  const describeJob = async ({ id }) => {
    const { returnvalue, failedReason, progress, attemptsMade, data } = await queue.getJob(id);
    return { returnvalue, failedReason, progress, attemptsMade, data, logs: (await queue.getJobLogs(id)).logs };
  };
  return Promise.all(added.map(describeJob));
}

test('a job that is cancelled at once or later, running or waiting, fails alone', async () => {
  const processor = sandboxed(moduleWith('export default ({ data }) => { while (data); return "done" }'), { size: 1 });
  onTestFinished(processor.close);
  for (const pauseMs of [0, 100]) {
    await processor({ data: false });
    const controllers = [0, 1, 2].map(() => new AbortController());
    const jobs = [true, true, false].map((data, at) =>
      processor({ data }, 'token', controllers[at].signal).catch(({ code, cause }) => [code, cause.cause]),
    );
    if (pauseMs) await delay(pauseMs);
    for (const at of [1, 0]) controllers[at].abort(at);
    expect(await Promise.all(jobs)).toEqual([['ERR_CANCELLED', 0], ['ERR_CANCELLED', 1], 'done']);
  }
});

test('a job that was cancelled beforehand does not run, and its process stays', async () => {
  const processor = sandboxed(moduleWith('let runs = 0; export default () => ++runs'), { size: 1 });
  onTestFinished(processor.close);
  expect(await processor({}, 'token', new AbortController().signal)).toBe(1);
  await expect(processor({}, 'token', AbortSignal.abort())).rejects.toMatchObject({ code: 'ERR_CANCELLED' });
  expect(await processor({})).toBe(2);
});

test("a processor gets the job's fields as they are", async () => {
  const processor = sandboxed(moduleWith('export default (job) => job'), { size: 1 });
  onTestFinished(processor.close);
  const job = {
    id: '1',
    name: '"a"',
    data: '"b"',
    progress: 5,
    opts: { attempts: 2 },
    prefix: 'bull',
    returnvalue: null,
  };
  expect(await processor(job)).toEqual(job);
});

test("messageBytes bounds a job's messages and not the adapter's code, and `bare` is refused by name", async () => {
  const module = moduleWith(`export default ({ data }) => 'x'.repeat(data)`);
  const processor = sandboxed(module, { size: 1, limits: { messageBytes: 1024 } });
  onTestFinished(processor.close);
  expect(await processor({ data: 2 })).toBe('xx');
  await expect(processor({ data: 2000 })).rejects.toMatchObject({ code: 'ERR_LIMIT_MESSAGE' });
  expect(() => sandboxed(module, { bare: true })).toThrow(/leave out `bare`/);
});

test('a result is held to the limits of any value, whatever JSON the guest sends', async () => {
  const source = `JSON.stringify = (text) => text;
    export default ({ data: [open, count, close] }) => '[' + open.repeat(count) + '0' + close.repeat(count) + ']'`;
  const processor = sandboxed(moduleWith(source), { size: 1 });
  onTestFinished(processor.close);
  const lengthOf = (...data) =>
    processor({ data }).then(
      ({ length }) => length,
      ({ code }) => code,
    );
  const lengths = [
    lengthOf('{},', 2.1e6, ''),
    lengthOf('[', 1000, ']'),
    lengthOf('[', 999, ']'),
    lengthOf('"\\"[",', 2000, ''),
  ];
  expect(await Promise.all(lengths)).toEqual(['ERR_LIMIT_MESSAGE', 'ERR_LIMIT_MESSAGE', 1, 2001]);
});

test("output that nobody reads neither fills the host's memory nor ends it", async () => {
  const module = moduleWith(`export default () => { for (let i = 0; i < 30; i++) console.log('a'.repeat(1e6)) }`);
  const running = host(
    `import { sandboxed } from 'safe-interp/bullmq';
    await sandboxed(${JSON.stringify(module)})({});
    console.error(process.stdout.writableLength < 20e6)`,
    { buffer: { stdout: false } },
  );
  running.stdout.on('readable', () => {});
  running.stderr.once('data', () => running.stdout.destroy());
  expect(await running).toMatchObject({ exitCode: 0, stderr: 'true' });
});

describe.runIf(has('redis-server'))('on a real Redis', () => {
  test('a processor gives the same outcomes as in the host', async () => {
    const module = moduleWith(`import { UnrecoverableError } from 'bullmq';
      class Invalid extends UnrecoverableError {}
      export default async (job) => {
        if (job.name === 'fail') throw new TypeError('attempt ' + job.attemptsMade);
        if (job.name === 'stop') throw new UnrecoverableError('for good');
        if (job.name === 'subclass') throw new Invalid('for good');
        if (job.name === 'nothing') return job.updateData({ step: 2 });
        job.log('not awaited');
        await job.updateProgress({ done: await job.log('é') });
        return { sum: job.data.a + job.progress.done, id: job.id, at: new Date(0), map: new Map(), own: { toJSON: () => 1 }, method() {} };
      }`);
    const { connection } = await startRedis();
    const jobs = ['sum', 'fail', 'stop', 'subclass', 'nothing'].map((name) => [name, { a: 1 }, { attempts: 2 }]);
    work(connection, (await import(module)).default, 'plain');
    const { close } = work(connection, sandboxed(module, { size: 1 }));
    const expected = await outcomes(queueOn(connection, 'plain'), jobs);
    expect(expected.map(({ attemptsMade }) => attemptsMade)).toEqual([1, 2, 1, 1, 1]);
    expect(await outcomes(queueOn(connection), jobs)).toEqual(expected);
    await close();
    expect(interpreters()).toEqual([]);
  });

  test('a limit, a crash or a trick fails that job alone, and a job that has ended is out of reach', async () => {
    const module = moduleWith(`import { DelayedError, Queue } from 'bullmq';
      let earlier;
      const jobs = {
        loop() { for (;;); }, grow() { for (const all = []; ; ) all.push(Array(1e5).fill(0)) }, crash: () => crash(), exit: () => process.exit(3),
        delayed() { throw new DelayedError('later') }, slow() { throw new Error('bullmq:rateLimitExceeded') },
        forged() { throw new Error('ERR_LIMIT_TIME') }, history: (job) => job.stacktrace, connect: () => new Queue('jobs'), others: (job) => job.getChildrenValues(),
        async flood(job) { for (;;) await job.log('a'.repeat(6e6)) }, keep: (job) => void (earlier = job), reach: () => earlier.log('late'), fine: () => 1 };
      export default (job) => jobs[job.name](job)`);
    const [{ connection }, used] = [await startRedis(), []];
    const crash = () => void process.kill(Number(interpreters()[0]), 'SIGKILL');
    const options = { size: 1, limits: { timeMs: 1500, memoryMb: 64 }, aliases: { crash } };
    work(
      connection,
      sandboxed(
        module,
        { ...options, onUsage: ({ name }, job) => used.push(name === job.name) },
        { confinement: 'off' },
      ),
    );
    const reasons = {
      loop: /^ERR_LIMIT_TIME: /,
      grow: /^ERR_LIMIT_MEMORY: /,
      crash: /^ERR_CRASHED: /,
      exit: /^ERR_EXITED: /,
      delayed: /^later$/,
      slow: /^the processor threw/,
      forged: /^the processor threw/,
      history: /not available/,
      connect: /no Redis connection/,
      others: /not available/,
      flood: /may log at most/,
      keep: /^undefined$/,
      reach: /the job has ended/,
      fine: /^undefined$/,
    };
    const ended = await outcomes(
      queueOn(connection),
      Object.keys(reasons).map((name) => [name]),
    );
    expect(ended.map(({ failedReason }) => String(failedReason))).toEqual(
      Object.values(reasons).map((each) => expect.stringMatching(each)),
    );
    expect([ended[11].logs, used]).toEqual([[], ended.map(() => true)]);
  });

  test('all progress is heard in order before the end, awaited or not, and too large a one throws', async () => {
    const module = moduleWith(`export default async (job) => {
      for (let step = 1; step <= job.data.steps; step++) step % 7 ? job.updateProgress(step) : await job.updateProgress(step);
      if (job.name === 'fail') throw new Error('failed');
      if (job.name === 'large') await job.updateProgress('a'.repeat(70_000));
    }`);
    const [{ connection }, heard] = [await startRedis(), []];
    const { worker } = work(connection, sandboxed(module, { size: 1 }));
    worker.on('progress', (_job, step) => heard.push(step));
    for (const event of ['completed', 'failed']) worker.on(event, () => heard.push(event));
    const jobs = [
      ['fine', { steps: 3 }],
      ['fine', { steps: 100 }],
      ['fail', { steps: 2 }],
      ['large', { steps: 1 }],
    ];
    const ended = await outcomes(queueOn(connection), jobs);
    const upTo = (length) => Array.from({ length }, (_none, index) => index + 1);
    await eventually(() => heard).toEqual([
      ...upTo(3),
      'completed',
      ...upTo(100),
      'completed',
      1,
      2,
      'failed',
      1,
      'failed',
    ]);
    expect(ended.map(({ progress }) => progress)).toEqual([3, 100, 2, 1]);
    expect(ended[3].failedReason).toMatch(/progress may take/);
  });

  test('progress is heard once, though the job is used again just after its end', async () => {
    const module = moduleWith(`export default async (job) => {
      await job.updateProgress(1);
      await job.updateProgress(2);
      (async () => { for (let tick = 0; tick < job.data.ticks; tick++) await 0; await job.log('late') })().catch(() => {});
    }`);
    const [{ connection }, heard] = [await startRedis(), []];
    const { worker } = work(connection, sandboxed(module, { size: 1 }));
    worker.on('progress', (_job, step) => heard.push(step));
    const jobs = Array.from({ length: 40 }, (_none, ticks) => ['late', { ticks }]);
    await outcomes(queueOn(connection), jobs);
    expect(heard).toEqual(jobs.flatMap(() => [1, 2]));
  });

  test('cancelling a job stops its guest', async () => {
    const { connection } = await startRedis();
    const { worker } = work(
      connection,
      sandboxed(moduleWith('export default async (job) => { await job.updateProgress(1); for (;;); }')),
    );
    worker.on('progress', ({ id }) => worker.cancelJob(id));
    expect((await outcomes(queueOn(connection), [['loop']]))[0].failedReason).toMatch(/^ERR_CANCELLED: /);
    await eventually(interpreters).toEqual([]);
  });

  test("tenants share no process, and a job cannot make itself another tenant's", async () => {
    const source = (word) => `let count = 0;
      export default (job) => job.name === 'move' ? job.updateData({ tenant: 'b' }) : '${word}' + ++count + (process.env.PLAN ?? '')`;
    const [usual, other] = [moduleWith(source('usual')), moduleWith(source('other'))];
    const tenants = {
      a: { name: 'a', env: {} },
      b: { name: 'b', env: {} },
      c: { name: 'c', module: other },
      unnamed: {},
    };
    const { connection } = await startRedis();
    work(
      connection,
      sandboxed(usual, async (job) => tenants[job.data.tenant]),
    );
    const queue = queueOn(connection);
    const run = async (names, name = 'count') =>
      (
        await outcomes(
          queue,
          names.map((tenant) => [name, { tenant, module: other, policy: {} }]),
        )
      ).map((job) => job.returnvalue ?? job.failedReason);
    expect(await run(['a', 'b', 'a', 'c', 'unnamed', 'unnamed', 'absent'])).toEqual([
      'usual1',
      'usual1',
      'usual2',
      'other1',
      'usual1',
      'usual1',
      expect.stringMatching(/^ERR_INVALID_OPTION/),
    ]);
    tenants.a.env.PLAN = 'new';
    expect(await run(['a', 'b'])).toEqual(['usual1new', 'usual2']);
    expect(await run(['a'], 'move')).toEqual([expect.stringContaining('updateData is not available')]);
  });

  test.each(['a host is killed', 'Redis is restarted'])(
    'when %s midway, every job ends and none is lost',
    async (event) => {
      const module = moduleWith(`export default async ({ data }) => {
      await new Promise((resolve) => setTimeout(resolve, 40));
      if (data % 10 === 0) throw new Error('its own');
      return data;
    }`);
      const { connection, restart } = await startRedis();
      const options = {
        connection,
        concurrency: 2,
        lockDuration: 1500,
        stalledInterval: 500,
        maxStalledCount: 10,
        runRetryDelay: 200,
        drainDelay: 1,
      };
      const hosts = [0, 1].map(() =>
        host(`import { Worker } from 'bullmq'; import { sandboxed } from 'safe-interp/bullmq';
        new Worker('jobs', sandboxed(${JSON.stringify(module)}, { size: 2 }), ${JSON.stringify(options)})
          .on('error', () => {}).once('completed', () => console.log('working'))`),
      );
      onTestFinished(() => Promise.all(hosts.map((each) => (each.kill('SIGKILL'), each))));
      const working = hosts.map(({ stdout }) => new Promise((resolve) => stdout.once('data', resolve)));
      const queue = queueOn(connection);
      await eventually(async () => (await queue.getWorkers()).length).toBe(2);
      const numbers = Array.from({ length: 80 }, (_none, index) => index + 1);
      await queue.addBulk(numbers.map((data) => ({ name: 'job', data })));
      await Promise.all(working);
      expect(await queue.getWaitingCount()).toBeGreaterThan(0);
      if (event === 'a host is killed') hosts[0].kill('SIGKILL');
      else await restart();

      await expect
        .poll(() => queue.getJobCountByTypes('completed', 'failed'), { timeout: 45_000 })
        .toBe(numbers.length);
      const dataOf = async (type, key) => (await queue.getJobs(type)).map((job) => job[key]).sort((a, b) => a - b);
      expect(await dataOf('completed', 'returnvalue')).toEqual(numbers.filter((number) => number % 10 !== 0));
      expect(await dataOf('failed', 'data')).toEqual(numbers.filter((number) => number % 10 === 0));
    },
  );

  test('the example runs its tenants, and ends at SIGTERM', async () => {
    const { connection } = await startRedis();
    const example = execa(process.execPath, [join(ROOT, 'docs/examples/jobs/worker.js')], {
      env: { REDIS_PORT: connection.port },
      reject: false,
    });
    onTestFinished(() => void example.kill('SIGKILL'));
    const ended = await outcomes(
      queueOn(connection),
      ['acme', 'globex', '../acme'].map((tenant) => ['job', { tenant, text: 'a b' }]),
    );
    expect(ended.map((job) => job.returnvalue ?? job.failedReason.split(':')[0])).toEqual([
      2,
      'ERR_LIMIT_TIME',
      'no such tenant',
    ]);
    example.kill('SIGTERM');
    expect((await example).exitCode).toBe(0);
  });
});
