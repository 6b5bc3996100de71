// structuredClone, message ports and v8.serialize.
import { serialize } from 'node:v8';
import { expect, test } from 'vitest';
import { start } from '../../support/index.js';
import { testLikeNode } from '../../support/like-node.js';

const VALUES = `[undefined, null, true, -1, 2 ** 31, -0, NaN, 0n, -(2n ** 70n), '', 'é', '€\\ud800', 'x'.repeat(200) + '€', { b: 1, 2: [1, , 3] },
  Object.assign(['a'], { x: 1 }), JSON.parse('{"__proto__":1}'), new Date(5), /a/dgimsuy, Object(1), Object('a'), Object(false), Object(1n),
  new Map([[{}, new Set([1])]]), new ArrayBuffer(2), new ArrayBuffer(1, { maxByteLength: 4 }), Buffer.from('ab'), Float64Array.of(1), new DataView(new ArrayBuffer(1)),
  ((cycle) => cycle.self = cycle)({}), ((shared) => [Buffer.of(1), shared, shared])(new Date(0)), Object.assign(new TypeError('m'), { stack: 's', code: 1 })]`;

testLikeNode(
  `const v8 = require('v8'), threads = require('worker_threads'), { once } = require('events'), values = ${VALUES};
  const show = (value) => require('util').inspect(value, { depth: 9 })`,
  {
    'v8.serialize': `return values.map((value) => v8.serialize(value).toString('hex'))`,
    'v8.deserialize': `return values.map((value) => show(v8.deserialize(v8.serialize(value))))`,
    'what v8 refuses': `return [...[() => {}, Symbol(), new WeakMap(), new Proxy({}, {}), new WeakRef({})].map((value) => attempt(() => v8.serialize(value))),
      ...['', 'ff0f', 'ff7f30', 'ff0f41ffffff7f', 'ff0f5e00'].map((hex) => attempt(() => v8.deserialize(Buffer.from(hex, 'hex'))))]`,
    'Serializer and Deserializer': `const s = new v8.Serializer(); s.writeHeader(); s.writeValue(new Uint16Array(new ArrayBuffer(8), 2, 1)); s.writeUint64(1, 2); s.writeDouble(0.5);
      const bytes = s.releaseBuffer(), d = new v8.Deserializer(bytes); d.readHeader(); return [bytes.toString('hex'), d.readValue().byteOffset, d.readUint64(), d.readDouble()]`,
    structuredClone: `return [values.filter((value) => !Buffer.isBuffer(value)).map((value) => show(structuredClone(value))), structuredClone(Buffer.of(1)).constructor.name,
      await structuredClone(new Blob(['a'])).text(), structuredClone(new (class { a = 1; get b() {} })()), attempt(() => structuredClone(Promise.resolve())), attempt(() => structuredClone())]`,
    'a transferred stream': `const stream = new ReadableStream({ start: (c) => (c.enqueue('a'), c.close()) }), moved = structuredClone(stream, { transfer: [stream] });
      return [stream.locked, await require('stream/consumers').text(moved)]`,
    MessageChannel: `const { port1, port2 } = new MessageChannel(), seen = [], buffer = new ArrayBuffer(1);
      port1.postMessage('early'); port1.postMessage({ buffer }, [buffer]); port1.postMessage(3);
      seen.push(threads.receiveMessageOnPort(port2), buffer.byteLength);
      port2.on('message', (value) => seen.push(value)); port2.onmessage = (event) => seen.push([event.constructor.name, event.data]);
      port1.close(); await once(port2, 'close'); return [seen, port1 instanceof MessagePort, attempt(() => new MessagePort())]`,
    'a transferred port': `const outer = new MessageChannel(), inner = new MessageChannel(); inner.port2.postMessage('kept');
      outer.port1.postMessage({ port: inner.port1 }, { transfer: [inner.port1] });
      const { data, ports } = await new Promise((resolve) => outer.port2.onmessage = resolve), heard = await once(data.port, 'message');
      outer.port1.close(); data.port.close(); return [heard, ports[0] === data.port]`,
    BroadcastChannel: `const all = ['a', 'a', 'b'].map((name) => new BroadcastChannel(name)); all[0].postMessage([1]);
      const { data } = await new Promise((resolve) => all[1].onmessage = resolve), others = [0, 2].map((index) => threads.receiveMessageOnPort(all[index]));
      all.forEach((channel) => channel.close()); return [data, others, Array.isArray(attempt(() => all[0].postMessage(1)))]`,
    'environment data': `threads.setEnvironmentData('k', 1); return [threads.getEnvironmentData('k'), threads.MessageChannel === MessageChannel]`,
  },
);

test("v8.deserialize reads Node's bytes, and fails with an error on any part of them", async () => {
  const interp = await start();
  const value = { error: new RangeError('m', { cause: [1.5, 2] }), holes: new Array(3), big: 2n ** 64n };
  await interp.set('bytes', serialize(value));
  expect(await interp.eval('var v8 = require("v8"); v8.deserialize(bytes)')).toEqual(value);
  const read =
    'bytes.filter((_, end) => { try { return v8.deserialize(bytes.subarray(0, end)), true } catch {} }).length';
  expect(await interp.eval(read)).toBe(0);
  expect(await interp.eval('v8.getHeapStatistics().used_heap_size')).toBeGreaterThan(0);
});
