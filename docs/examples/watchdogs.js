import { Supervisor } from 'safe-interp';

const supervisor = new Supervisor();
const outcome = (call) => call.catch((error) => error.code ?? error.name);

// By default a limit ends the interpreter.
const hungry = await supervisor.create({ limits: { memoryMb: 64 } });
console.log(await outcome(hungry.eval('new Uint8Array(1e9)'))); // RangeError
console.log(await outcome(hungry.eval('for (const all = []; ; ) all.push({})'))); // ERR_LIMIT_MEMORY
console.log((await hungry.closed).reason); // limit

const busy = await supervisor.create({ limits: { cpuMs: 300 } });
console.log(await outcome(busy.eval('for (;;);'))); // ERR_LIMIT_CPU

// With 'interrupt', a deadline or a signal stops the work and keeps the state.
const patient = await supervisor.create({ limits: { onTimeout: 'interrupt' } });
await patient.eval('var answer = 42');
console.log(await outcome(patient.eval('for (;;);', { timeMs: 100 }))); // ERR_LIMIT_TIME
console.log(await outcome(patient.eval('for (;;) await 0', { signal: AbortSignal.timeout(100) }))); // ERR_CANCELLED
console.log(await patient.get('answer')); // 42

await supervisor.close();
