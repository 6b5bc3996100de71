// The same made-up machine on every host.
import { loadNodeModule, now, requireAbility, unsupported } from '../../runtime/api.js';
import { internalBinding, requireNode } from '../internal/node-library/index.js';
import { GUEST_ID, MEMORY_BYTES } from '../machine.js';

const HOME = '/home/guest';
const env = (): NodeJS.ProcessEnv => loadNodeModule<NodeJS.Process>('process').env;

const constants = internalBinding('constants').os as typeof import('node:os').constants;
Object.freeze(constants.signals);

/** As in Node, each of these functions also converts to its result. */
const readings = {
  arch: () => 'x64',
  machine: () => 'x86_64',
  platform: () => 'linux',
  type: () => 'Linux',
  release: () => '0.0.0',
  version: () => '#1',
  endianness: () => 'LE',
  hostname: () => 'safe-interp',
  homedir: () => env().HOME ?? HOME,
  tmpdir: () => (env().TMPDIR || env().TMP || env().TEMP || '/tmp').replace(/(?<=.)\/$/, ''),
  availableParallelism: () => 1,
  totalmem: () => MEMORY_BYTES,
  freemem: () => MEMORY_BYTES,
  uptime: () => (requireAbility('clock'), now() / 1000),
};
for (const read of Object.values(readings)) Object.assign(read, { [Symbol.toPrimitive]: () => read() });

function userInfo(options?: { encoding?: string }): object {
  const encode = (text: string): unknown => {
    if (!options?.encoding) return text;
    const { Buffer } = loadNodeModule<typeof import('node:buffer')>('buffer');
    const bytes = Buffer.from(text);
    return options.encoding === 'buffer'
      ? bytes
      : Buffer.isEncoding(options.encoding)
        ? bytes.toString(options.encoding)
        : text;
  };
  return { uid: GUEST_ID, gid: GUEST_ID, username: encode('guest'), homedir: encode(HOME), shell: null };
}

const os = {
  ...readings,
  userInfo,
  cpus: () => [{ model: '', speed: 0, times: { user: 0, nice: 0, sys: 0, idle: 0, irq: 0 } }],
  loadavg: () => [0, 0, 0],
  networkInterfaces: () => ({}),
  getPriority: (pid = 0) => (requireNode('internal/validators').validateInt32(pid, 'pid'), 0),
  setPriority(): never {
    throw unsupported('os.setPriority');
  },
};

export default Object.defineProperties(os, {
  constants: { value: constants, enumerable: true },
  EOL: { value: '\n', enumerable: true, configurable: true },
  devNull: { value: '/dev/null', enumerable: true, configurable: true },
});
