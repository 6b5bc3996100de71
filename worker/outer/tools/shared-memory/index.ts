// The SharedArrayBuffers that this thread shares with others. Only primitives and the guest's own buffers go back to it.
import { types } from 'node:util';
import type { MemoryBridge } from '../../../../src/wire/bridge.js';
import type { Integer } from '../../../../src/wire/shared-memory.js';
import type { Ask, MemoryHooks } from '../../ask.js';
import { asNumber, asText } from '../../bytes.js';
import type { ScriptTimeout } from '../../script-timeout.js';
import { collectGarbage } from './collect.js';
import { Mirror } from './mirror.js';
import { Synchronizer } from './synchronizer.js';

/** Garbage is looked for when the buffers have grown by a quarter, and by this much, since the last look. */
const SLACK_BYTES = 8 * 1024 * 1024;
/** What a buffer counts for besides its size, as each one slows every release. */
const BUFFER_BYTES = 32 * 1024;

const weightOf = ({ twin }: Mirror): number => twin.length + BUFFER_BYTES;

/** `loop.memory` is set only while there is a shared buffer. */
export function memoryBridge(
  ask: Ask,
  loop: { memory: MemoryHooks | undefined; scriptTimeout: ScriptTimeout },
): MemoryBridge {
  const synchronizer = new Synchronizer(ask);
  const { mirrors } = synchronizer;
  let hasGarbage = false;
  const finalizer = new FinalizationRegistry(() => (hasGarbage = true));
  let weight = 0;
  let collectAt = SLACK_BYTES;

  const hooks: MemoryHooks = {
    release: () => synchronizer.release(),
    acquire: () => synchronizer.acquire(),
    around(turn) {
      try {
        synchronizer.acquire();
      } finally {
        turn();
      }
      if (hasGarbage) sweep();
      else synchronizer.release();
    },
  };

  function forget(id: number): void {
    const mirror = mirrors.get(id);
    if (mirror) weight -= weightOf(mirror);
    mirrors.delete(id);
  }

  function sweep(): void {
    hasGarbage = false;
    synchronizer.release();
    for (const { id, guestBuffer } of mirrors.values()) {
      if (guestBuffer.deref()) continue;
      forget(id);
      ask('memoryDrop', id);
    }
    collectAt = 1.25 * weight + SLACK_BYTES;
    if (mirrors.size === 0) loop.memory = undefined;
  }

  return {
    setMessageBytes: (bytes) => synchronizer.fitTo(asNumber(bytes)),
    attach(id, buffer) {
      if (!types.isSharedArrayBuffer(buffer)) throw new TypeError('expected a SharedArrayBuffer');
      const mirror = new Mirror(asNumber(id), buffer);
      forget(id);
      mirrors.set(id, mirror);
      weight += weightOf(mirror);
      finalizer.register(buffer, undefined);
      loop.memory = hooks;
    },
    find: (id) => mirrors.get(id)?.guestBuffer.deref(),
    tidy(isUrgent) {
      if (isUrgent !== true && weight < collectAt) return;
      const bytesBefore = weight - mirrors.size * BUFFER_BYTES;
      collectGarbage();
      sweep();
      // The mirrors held the memory until now.
      if (bytesBefore - weight > SLACK_BYTES / 4) collectGarbage();
    },
    perform(name, id, type, offset, a, b) {
      const place = [asNumber(id), asText(type), asNumber(offset)] as const;
      const last = name === 'wait' ? Math.min(asNumber(b), Math.max(1, loop.scriptTimeout.msLeft)) : asInteger(b);
      return synchronizer.perform([asText(name) as typeof name, ...place, asInteger(a), last]);
    },
    stopIfOverdue: () => loop.scriptTimeout.stopIfOverdue(),
  };
}

const asInteger = (value: unknown): Integer => (typeof value === 'bigint' ? BigInt.asIntN(64, value) : asNumber(value));
