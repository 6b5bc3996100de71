import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Supervisor } from 'safe-interp';
import { codeOf, folder, hasBubblewrap, ROOT, start } from '../../support/index.js';

test('process and its streams behave as in plain Node', async () => {
  const program = `(async () => {
    const print = (...values) => process.stdout.write(JSON.stringify(values) + '\\n');
    const code = (act) => { try { act() } catch (error) { return error.name + error.code } };
    process.env.N = 1;
    print(structuredClone(process.env), process.version, process.versions, process.release.lts, String(process), require('os').tmpdir());
    print([() => process.hrtime(1), () => process.hrtime([1]), () => process.cpuUsage({ user: -1 }), () => process.emitWarning(1),
      () => process.emitWarning('', 1), () => (process.exitCode = 'x'), () => process.nextTick(), () => process.getBuiltinModule(1),
      () => process.stdout.write(1), () => process.chdir(1)].map(code));
    print(process.cpuUsage().user > 0, process.memoryUsage().heapUsed > 0, process.stderr instanceof require('stream').Writable);
    process.stdout.write('c3', 'hex'); process.stdout.write(Buffer.from([0xa9]));
    process.stdout.cork(); print('corked'); print(process.stdout.writableLength); process.stdout.uncork();
    await require('stream/promises').pipeline(process.stdin, process.stdout, { end: false });
    process.on('warning', ({ name, code, message, detail }) => print(name, code, message, detail));
    process.emitWarning('one', { code: 'C', detail: 'more' }); process.emitWarning('two', 'DeprecationWarning', 'D');
    process.noDeprecation = true; process.emitWarning(new RangeError('three')); process.emitWarning('four', 'DeprecationWarning');
  })()`;
  const env = { TMPDIR: '/some/where/' };
  const plain = spawnSync(process.execPath, ['-e', program], { env, input: 'in\n', encoding: 'utf8', argv0: 'node' });
  const interp = await start({ env, stdin: 'in\n' });
  const printed = { stdout: '', stderr: '' };
  interp.on('output', ({ stream, text }) => (printed[stream] += text));
  await interp.eval(program);
  await interp.idle();
  expect(plain.status).toBe(0);
  expect(printed).toEqual({ stdout: plain.stdout, stderr: plain.stderr.replaceAll(`node:${plain.pid}`, 'node:1') });
  expect(await interp.eval('process.env')).toEqual({ ...env, N: '1' });
});

describe('stdin', () => {
  test('is read by descriptor and as a stream, from one position', async () => {
    const interp = await start({ stdin: new Blob(['one ', 'two']).stream() });
    const read =
      'var fs = require("fs"), first = Buffer.alloc(2); fs.readSync(0, first); [String(first), fs.readFileSync(0, "utf8")]';
    expect(await interp.eval(read)).toEqual(['on', 'e two']);
    expect(await interp.eval('process.stdin.toArray()')).toEqual([]);
  });

  test('takes no more of a stream than the guest reads, and a paused one is no pending work', async () => {
    let chunks = 0;
    const stdin = new Readable({ read: () => stdin.push(Buffer.alloc(65536, chunks++)) });
    const interp = await start({ stdin });
    expect(chunks).toBe(0);
    await interp.eval('new Promise((done) => process.stdin.once("data", () => done(void process.stdin.pause())))');
    await interp.idle();
    expect(chunks).toBeLessThan(10);
    await interp.delete();
    expect(stdin.destroyed).toBe(true);
  });

  test("is the command's own", () => {
    const code = 'require("fs").promises.readFile("/dev/stdin", "utf8")';
    expect(
      spawnSync(process.execPath, ['dist/cli.cjs', 'eval', code], { input: 'piped', encoding: 'utf8' }).stdout,
    ).toBe('piped\n');
  });
});

describe('tmpdir', () => {
  const FILL = `var fs = require('fs'), dir = fs.mkdtempSync(require('os').tmpdir() + '/'); fs.writeFileSync(dir + '/a', '12345'); fs.chmodSync(dir, 0o500)`;

  test('has a quota, and goes with a guest that is killed', async () => {
    const top = folder({});
    vi.stubEnv('TMPDIR', top);
    onTestFinished(() => vi.unstubAllEnvs());
    const interp = await start({ tmpdir: { maxBytes: 8 } });
    expect(await interp.eval(`${FILL}; try { fs.writeFileSync(dir + 'b', '6789') } catch (error) { error.code }`)).toBe(
      'EDQUOT',
    );
    expect(readdirSync(top)).toHaveLength(1);
    expect(await codeOf(interp.eval('for (;;);', { timeMs: 20 }))).toBe('ERR_LIMIT_TIME');
    await interp.closed;
    expect(readdirSync(top)).toEqual([]);
  });

  test.each(['process.exit()', 'process.kill(process.pid, "SIGTERM"); setInterval(() => {}, 1000)'])(
    'goes with the host: %s',
    (end) => {
      const top = folder({});
      const script = `import { Supervisor } from 'safe-interp'; import { readdirSync } from 'node:fs';
      await (await new Supervisor().create({ tmpdir: { maxBytes: 8 } })).eval(${JSON.stringify(FILL)});
      console.log(readdirSync(process.env.TMPDIR).length); ${end}`;
      const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
        env: { ...process.env, TMPDIR: top },
        encoding: 'utf8',
      });
      expect([stdout, readdirSync(top)]).toEqual(['1\n', []]);
    },
  );
});

describe('time zone and locale', () => {
  const PROBE = '[Intl.DateTimeFormat().resolvedOptions().timeZone, new Date(0).getHours(), (1234.5).toLocaleString()]';

  test('follow env, whatever the spares were started with', async () => {
    const supervisor = new Supervisor({ spares: 1 });
    onTestFinished(() => supervisor.close());
    const cases = [
      [{ TZ: 'Asia/Tokyo', LANG: 'de_DE.UTF-8' }, ['Asia/Tokyo', 9, '1.234,5']],
      [{ TZ: 'America/New_York', LANG: 'de_DE.UTF-8', LC_ALL: 'C.UTF-8' }, ['America/New_York', 19, '1,234.5']],
    ];
    let interp;
    for (const [env, expected] of cases)
      expect(await (interp = await supervisor.create({ env })).eval(PROBE)).toEqual(expected);
    expect(await interp.eval(`process.env.TZ = 'Europe/Paris'; ${PROBE}`)).toEqual(['Europe/Paris', 1, '1,234.5']);
    expect(await interp.eval(`delete process.env.TZ; ${PROBE}`)).toEqual(['UTC', 0, '1,234.5']);
  });

  test.runIf(hasBubblewrap())("no value of TZ gives the machine's own zone", async () => {
    const zones = ['CET-1CEST,M3.5.0,M10.5.0/3', 'A123', 'localtime', 'EST5EDT', 'JST-9'];
    const offsets = `${JSON.stringify(zones)}.map((zone) => (process.env.TZ = zone, new Date(0).getHours())).join()`;
    const program = `import { Supervisor } from 'safe-interp';
      const supervisor = new Supervisor({ confinement: 'off' });
      console.log(${offsets}, await (await supervisor.create()).eval(${JSON.stringify(offsets)}));
      await supervisor.close();`;
    const inSydney = '--dev-bind / / --tmpfs /etc --symlink /usr/share/zoneinfo/Australia/Sydney /etc/localtime';
    const args = [...inSydney.split(' '), process.execPath, '--input-type=module', '-e', program];
    const [plain, guest] = (await execa('bwrap', args, { cwd: ROOT })).stdout.split(' ');
    expect(plain).toMatch(/^10,10,/);
    expect(guest).toBe('0,0,0,19,9');
  });

  test.each([
    [{ TZ: 'Mars/Olympus' }, /env\.TZ.*Asia\/Tokyo/],
    [{ TZ: 'Asia/TOKYO' }, /env\.TZ/],
    [{ LANG: 'German' }, /env\.LANG.*de_DE/],
  ])('%o is logged', async (env, message) => {
    const interp = await start({ env });
    expect(interp.supervisor.errors()).toMatch(message);
    expect(await interp.eval('[new Date(0).getHours(), (1234.5).toLocaleString()]')).toEqual([0, '1,234.5']);
  });
});
