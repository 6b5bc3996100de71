// What V8 calls for `import()` and `import.meta`.
import { getter } from '../../../src/wire/intrinsics.js';
import { codedError } from '../errors.js';
import { settings } from '../settings.js';
import { evaluateEsModule } from './es-module.js';
import { facadeMeta, fileBehindFacade } from './facades.js';
import { loadStatic, requireFile } from './loader.js';
import { dirname, isDataUrl, resolve, splitModuleName } from './registry.js';

const descriptionOf = getter<string>(Symbol.prototype, 'description');
/** By the id that worker/outer/tools/contexts.ts gives to code that `vm` compiled. */
const VM_REFUSALS = {
  __proto__: null,
  'vm:refuse': ['ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING', 'A dynamic import callback was not specified.'],
  'vm:callback': [
    'ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING_FLAG',
    'A dynamic import callback was invoked without --experimental-vm-modules',
  ],
} as unknown as Record<string, [code: string, message: string] | undefined>;

/** V8 passes an id, the specifier, in newer versions a phase, the attributes, and last the referrer's name. */
export async function importDynamically(...args: unknown[]): Promise<unknown> {
  const specifier = args[1] as string;
  const referrer = args[args.length - 1];
  await undefined;
  const refusal = VM_REFUSALS[typeof args[0] === 'symbol' ? descriptionOf(args[0]) : ''];
  if (refusal) throw codedError(refusal[0], refusal[1], TypeError);
  const from = typeof referrer === 'string' ? splitModuleName(referrer).path.split('?shifts=')[0] : undefined;
  return evaluateEsModule(resolve(specifier, from, 'import'), loadStatic);
}

function toUrl(path: string): string {
  if (isDataUrl(path)) return path;
  return `file://${path.startsWith('/') ? '' : '/'}${encodeURI(path.toWellFormed()).replace(/[?#]/g, encodeURIComponent)}`;
}

export function initializeImportMeta(id: symbol, meta: object): void {
  const { path, suffix = '' } = splitModuleName(descriptionOf(id));
  const wrapped = fileBehindFacade(path);
  if (wrapped) return void Object.assign(meta, facadeMeta(requireFile(wrapped) as Record<string, unknown>));
  const url = toUrl(path) + suffix;
  const resolveUrl = (specifier: string): string => {
    if (/^\.{0,2}\//.test(specifier)) return new globalThis.URL(specifier, url).href;
    const file = resolve(specifier, path, 'import');
    return file.format === 'static' ? file.path : toUrl(file.path) + (file.suffix ?? '');
  };
  if (!isDataUrl(path)) Object.assign(meta, { dirname: dirname(path), filename: path });
  Object.assign(meta, {
    main: path === settings.main,
    resolve: resolveUrl,
    url,
  });
}
