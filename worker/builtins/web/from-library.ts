// The web's globals that Node's own library defines.
import { internalBinding, requireNode } from '../internal/node-library/index.js';

const MODULES: Record<string, string> = {
  'TextEncoder TextDecoder': 'internal/encoding',
  'atob btoa': 'buffer',
  'Event CustomEvent EventTarget': 'internal/event_target',
  'AbortController AbortSignal': 'internal/abort_controller',
  'URL URLSearchParams': 'internal/url',
  Blob: 'internal/blob',
  File: 'internal/file',
};

export function webGlobal<Name extends keyof typeof globalThis>(name: Name): (typeof globalThis)[Name] {
  if (name === 'DOMException') return internalBinding('messaging').DOMException as never;
  const names = Object.keys(MODULES).find((each) => each.split(' ').includes(name));
  const module = requireNode(names ? MODULES[names] : 'stream/web');
  return module[name] as never;
}
