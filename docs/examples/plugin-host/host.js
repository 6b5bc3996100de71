import { fileURLToPath } from 'node:url';
import { Supervisor } from 'safe-interp';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

const supervisor = new Supervisor({
  log: ({ level, message }) => level === 'error' && console.log(`log:    ${message}`),
});

const interp = await supervisor.create({
  accessPath: [here('plugin')],
  aliases: { currentUser: () => ({ name: 'Ada' }) },
  limits: { memoryMb: 64, timeMs: 5000 },
});
interp.on('output', ({ text }) => process.stdout.write(`plugin: ${text}`));

const plugin = await interp.import(here('plugin/main.js'));
await plugin.activate();

try {
  await interp.call(plugin.spin, [], { timeMs: 200 });
} catch (error) {
  console.log(`host:   the looping plugin was stopped (${error.code})`);
}

console.log('host:   still running');
await supervisor.close();
