// A connection through the host's proxy, by HTTP CONNECT. Of the answer, only the status and the empty line are read.
import { createConnection, isIP, type Socket } from 'node:net';
import type { HostProxy } from '../../access/policy/proxy.js';
import { Refusal } from '../../access/refusal.js';
import { errorMessage } from '../../common/error-fields.js';
import type { OpenStream } from '../streams/open-stream.js';

const MAX_HEAD_BYTES = 16 * 1024;
const ANSWER_MS = 30_000;

/** Leaves what follows the head in the socket. */
function readStatus(socket: Socket): Promise<string> {
  return new Promise((resolve, reject) => {
    let held = Buffer.alloc(0);
    const onEnd = (): void => reject(new Error('it closed the connection'));
    function read(): void {
      for (let chunk; (chunk = socket.read() as Buffer | null);) {
        held = Buffer.concat([held, chunk]);
        const end = held.indexOf('\r\n\r\n');
        if (end < 0 && held.length > MAX_HEAD_BYTES) return reject(new Error('its answer is too long'));
        if (end < 0) continue;
        socket.off('readable', read).unshift(held.subarray(end + 4));
        return resolve(
          /^HTTP\/1\.[01] (\d{3})/.exec(held.toString('latin1', 0, 12))?.[1] ?? 'something other than HTTP',
        );
      }
    }
    socket.on('readable', read).once('error', reject).once('end', onEnd).once('close', onEnd);
  });
}

/** The guest learns only that the connection was refused. The log says why. */
export async function openTunnel(stream: OpenStream, proxy: HostProxy, host: string, port: number): Promise<Socket> {
  const target = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const options = { host: proxy.host, port: proxy.port, allowHalfOpen: true };
  const socket = proxy.isSecure
    ? (await import('node:tls')).connect({ ...options, servername: isIP(proxy.host) ? undefined : proxy.host })
    : createConnection(options);
  const timer = setTimeout(() => socket.destroy(new Error('it did not answer in time')), ANSWER_MS).unref();
  try {
    stream.use(socket.setNoDelay().unref(), socket);
    const authorization = proxy.authorization ? `Proxy-Authorization: ${proxy.authorization}\r\n` : '';
    socket.write(`CONNECT ${target} HTTP/1.1\r\nHost: ${target}\r\n${authorization}\r\n`);
    const status = await readStatus(socket);
    if (!status.startsWith('2')) throw new Error(`it answered ${status}`);
    return socket;
  } catch (error) {
    socket.destroy();
    const detail = stream.isClosed ? undefined : `connect ${target} through the proxy: ${errorMessage(error)}`;
    throw new Refusal('ECONNREFUSED', 'ECONNREFUSED', detail);
  } finally {
    clearTimeout(timer);
  }
}
