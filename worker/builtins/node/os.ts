// The same made-up machine on every host.
import { os as constants } from 'safe-interp:node-facts';
import { now, requireAbility } from '../../runtime/api.js';

const GIGABYTE = 2 ** 30;

export default {
  EOL: '\n',
  devNull: '/dev/null',
  constants,
  arch: () => 'x64',
  machine: () => 'x86_64',
  platform: () => 'linux',
  type: () => 'Linux',
  release: () => '0.0.0',
  version: () => '',
  endianness: () => 'LE',
  hostname: () => 'safe-interp',
  homedir: () => '/home/guest',
  tmpdir: () => '/tmp',
  userInfo: () => ({ uid: 65534, gid: 65534, username: 'guest', homedir: '/home/guest', shell: null }),
  availableParallelism: () => 1,
  cpus: () => [{ model: '', speed: 0, times: { user: 0, nice: 0, sys: 0, idle: 0, irq: 0 } }],
  loadavg: () => [0, 0, 0],
  totalmem: () => GIGABYTE,
  freemem: () => GIGABYTE,
  networkInterfaces: () => ({}),
  uptime: () => (requireAbility('clock'), now() / 1000),
};
