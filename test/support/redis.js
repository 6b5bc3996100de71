import { once } from 'node:events';
import { createServer } from 'node:net';
import { execa } from 'execa';
import { onTestFinished } from 'vitest';
import { folder } from './index.js';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a Redis on loopback for the length of the test. It writes each change to disk before it answers. */
export async function startRedis() {
  const [port, dir] = [await freePort(), folder()];
  const options = { port, dir, bind: '127.0.0.1', save: '', appendonly: 'yes', appendfsync: 'always' };
  let server;
  async function start() {
    const args = Object.entries(options).flatMap(([name, value]) => [`--${name}`, String(value)]);
    server = execa('redis-server', args, { reject: false });
    let printed = '';
    await new Promise((resolve, reject) => {
      server.stdout.on('data', (text) => (printed += text).includes('Ready to accept connections') && resolve());
      server.then(() => reject(new Error(printed)));
    });
  }
  const kill = () => (server.kill('SIGKILL'), server);
  onTestFinished(async () => void (await kill()));
  await start();
  return { connection: { host: '127.0.0.1', port }, restart: async () => (await kill(), start()) };
}
