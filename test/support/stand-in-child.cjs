// Stands in for Node as a child that has been taken over. It answers the supervisor's setup commands, and takes the text of
// an `eval` for a list of writes: a string is bytes in hex, and a list is a frame in which "$id" is the call's id.
const { closeSync, readSync, writeSync } = require('node:fs');
const { Packr } = require('msgpackr');

if (process.argv[2] === '-p') {
  console.log(JSON.stringify([process.version, true]));
  process.exit();
}

const packr = new Packr({ useRecords: false });

function read(length) {
  const bytes = Buffer.alloc(length);
  for (let filled = 0, count; filled < length; filled += count) {
    if ((count = readSync(0, bytes, filled, length - filled)) === 0) process.exit();
  }
  return bytes;
}

function frame(tokens) {
  const packed = packr.pack(tokens);
  const header = Buffer.alloc(8);
  header.writeUInt32LE(packed.length);
  return Buffer.concat([header, packed]);
}

read(Number(/allocUnsafe\((\d+)\)/.exec(process.argv.at(-1))[1]));
writeSync(3, frame([10, 0, '']));
for (let received = 1; ; received++) {
  const header = read(8);
  const [kind, id, name, ...payload] = packr.unpack(read(header.readUInt32LE(0)));
  const blob = read(header.readUInt32LE(4));
  if (kind !== 1 && kind !== 7) continue;
  if (name !== 'eval') {
    writeSync(3, Buffer.concat([frame([12, id, '', true]), frame([15, received, '', -1, false])]));
    continue;
  }
  const { writes, times = 1, thenDeaf, thenHangUp, closesInput } = JSON.parse(blob.length > 0 ? blob : payload[3]);
  const bytes = Buffer.concat(
    writes.map((write) =>
      typeof write === 'string'
        ? Buffer.from(write, 'hex')
        : frame(write.map((token) => (token === '$id' ? id : token))),
    ),
  );
  if (closesInput) closeSync(0);
  for (let time = 0; time < times; time++) writeSync(3, bytes);
  if (thenHangUp) closeSync(3);
  if (thenDeaf) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}
