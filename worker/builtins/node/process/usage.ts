// What `process` tells of time and memory.
import type { HeapInfo } from 'node:v8';
import { now, requireAbility } from '../../../runtime/api.js';
import { nativeJson } from '../../native-calls.js';
import { nodeError, validators } from './checks.js';

const BILLION = 1_000_000_000;
const OTHER_RESOURCES =
  'sharedMemorySize unsharedDataSize unsharedStackSize minorPageFault majorPageFault swappedOut fsRead fsWrite ' +
  'ipcSent ipcReceived signalsCount voluntaryContextSwitches involuntaryContextSwitches';

function nanoseconds(): bigint {
  requireAbility('clock');
  return BigInt(Math.round(now() * 1e6));
}

function hrtime(since: [number, number] = [0, 0]): [number, number] {
  if (!Array.isArray(since)) validators().validateArray(since, 'time');
  if (since.length !== 2) throw nodeError('ERR_OUT_OF_RANGE', 'time', 2, (since as number[]).length);
  const time = nanoseconds();
  const [seconds, nanos] = [Number(time / BigInt(BILLION)) - since[0], Number(time % BigInt(BILLION)) - since[1]];
  return nanos < 0 ? [seconds - 1, nanos + BILLION] : [seconds, nanos];
}

function cpuUsage(since?: NodeJS.CpuUsage): NodeJS.CpuUsage {
  requireAbility('clock');
  if (since) validators().validateObject(since, 'prevValue');
  const usage = nativeJson<NodeJS.CpuUsage>('cpuUsage');
  for (const key of since ? (['user', 'system'] as const) : []) {
    const value = since![key];
    validators().validateNumber(value, `prevValue.${key}`);
    if (!(value >= 0 && value <= Number.MAX_SAFE_INTEGER)) {
      const { message } = nodeError('ERR_INVALID_ARG_VALUE', `prevValue.${key}`, value);
      throw Object.assign(new RangeError(message), { code: 'ERR_INVALID_ARG_VALUE' });
    }
    usage[key] -= value;
  }
  return usage;
}

/** The child cannot read its resident size, so `rss` is what V8 holds. */
function memoryUsage(): NodeJS.MemoryUsage {
  const {
    total_heap_size: heapTotal,
    used_heap_size: heapUsed,
    external_memory: external,
  } = nativeJson<HeapInfo[]>('heapFacts', 'getHeapStatistics')[0];
  return { rss: heapTotal + external, heapTotal, heapUsed, external, arrayBuffers: external };
}

function resourceUsage(): object {
  const { user, system } = cpuUsage();
  const others = Object.fromEntries(OTHER_RESOURCES.split(' ').map((name) => [name, 0]));
  return { userCPUTime: user, systemCPUTime: system, maxRSS: Math.ceil(memoryUsage().rss / 1024), ...others };
}

export const usage = {
  hrtime: Object.assign(hrtime, { bigint: nanoseconds }),
  uptime: () => Number(nanoseconds()) / BILLION,
  cpuUsage,
  memoryUsage: Object.assign(memoryUsage, { rss: () => memoryUsage().rss }),
  resourceUsage,
};
