// A host whose first, second, third... spawn or open fails, until a whole job gets through. Prints what came of each.
// Usage: short-host.js spawn|open|descriptors CODE
import { ChildProcess } from 'node:child_process';
import fs from 'node:fs';
import { constants } from 'node:os';
import { Supervisor } from 'safe-interp';

const [kind, code] = process.argv.slice(2);
let countdown = -1;
const isDue = () => countdown-- === 0;

if (kind === 'spawn') {
  const { spawn } = ChildProcess.prototype;
  ChildProcess.prototype.spawn = function (options) {
    if (isDue()) this._handle.spawn = () => -constants.errno[code];
    return spawn.call(this, options);
  };
} else if (kind === 'open') {
  for (const name of ['openSync', 'readFileSync', 'readdirSync']) {
    const original = fs[name];
    fs[name] = (...args) => {
      if (args[0] !== '/dev/null' && isDue()) throw Object.assign(new Error(code), { code });
      return original(...args);
    };
  }
}

/** Gives the function that ends the shortage, and tells whether it was met. */
function beginShortage(step) {
  countdown = step;
  const taken = [];
  try {
    while (kind === 'descriptors') taken.push(fs.openSync('/dev/null'));
  } catch {
    taken.splice(0, step).forEach((fd) => fs.closeSync(fd));
  }
  return () => {
    taken.forEach((fd) => fs.closeSync(fd));
    const wasMet = kind !== 'descriptors' && countdown < 0;
    countdown = -1;
    return wasMet;
  };
}

const supervisor = new Supervisor();
const policy = { exec: [{ name: 'cat', command: 'cat' }] };
const failures = new Set();
const confinements = new Set();

async function failInTurn(job) {
  for (let step = 0, again = true; again; step++) {
    const endShortage = beginShortage(step);
    const error = await job().catch((thrown) => thrown);
    again = endShortage() || !!error;
    if (error) failures.add(error.message.includes(code) ? error.name : error.stack);
    if (error && step > 60) throw error;
  }
}

await failInTurn(async () => {
  const interp = await supervisor.create();
  const { memoryBytes } = await interp.usage();
  confinements.add(JSON.stringify({ ...interp.confinement, isWatched: memoryBytes > 0 }));
  await interp.delete();
});
const descriptors = fs.readdirSync('/proc/self/fd').length;
await failInTurn(async () => (await supervisor.create({ safe: false })).delete());
const interp = await supervisor.create({ policy });
await interp.eval('var { spawn } = require("child_process"), { once } = require("events")');
await failInTurn(() =>
  interp.eval('var cat = spawn("cat"); await once(cat, "spawn"); cat.kill(); await once(cat, "close"); undefined'),
);
await supervisor.close();

const children = fs.readFileSync(`/proc/self/task/${process.pid}/children`, 'latin1');
const leaked = fs.readdirSync('/proc/self/fd').length - descriptors;
console.log(JSON.stringify({ failures: [...failures], confinements: [...confinements], children, leaked }));
