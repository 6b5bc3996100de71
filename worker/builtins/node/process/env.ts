import { codedError, native, settings, tell } from '../../../runtime/api.js';

const MAX_REPORTED = 512;
const reported = new Set<string>();

/** So that the user can hear of a variable that a build did without. '' stands for a listing. */
function reportLack(name: string | symbol): void {
  if (typeof name !== 'string' || name.length > 200 || reported.has(name) || reported.size >= MAX_REPORTED) return;
  reported.add(name);
  tell('reportVariable', name);
}

const WATCHING: ProxyHandler<NodeJS.ProcessEnv> = {
  get: (variables, key) => (key in variables || reportLack(key), Reflect.get(variables, key) as unknown),
  has: (variables, key) => key in variables || (reportLack(key), false),
  ownKeys: (variables) => (reportLack(''), Reflect.ownKeys(variables)),
};

/** As in Node, it holds only strings, and `TZ` takes effect at once. */
export function makeEnv(): NodeJS.ProcessEnv {
  function set(variables: NodeJS.ProcessEnv, key: string | symbol, value: unknown): true {
    const [name, text] = [`${key as string}`, `${value as string}`];
    if (name === '') return true;
    Object.defineProperty(variables, name, { value: text, writable: true, enumerable: true, configurable: true });
    if (name === 'TZ' && !settings.isWorker) native('setTimeZone', text);
    return true;
  }
  return new Proxy<NodeJS.ProcessEnv>(
    { ...settings.env },
    {
      ...(settings.hasProject && WATCHING),
      set,
      defineProperty(variables, key, descriptor) {
        const { configurable, writable, enumerable, value } = descriptor as PropertyDescriptor & { value: unknown };
        if (configurable && writable && enumerable) return set(variables, key, value);
        const problem =
          'get' in descriptor || 'set' in descriptor
            ? 'does not accept an accessor(getter/setter) descriptor'
            : 'only accepts a configurable, writable, and enumerable data descriptor';
        throw codedError('ERR_INVALID_OBJECT_DEFINE_PROPERTY', `'process.env' ${problem}`, TypeError);
      },
      deleteProperty(variables, key) {
        if (key === 'TZ' && 'TZ' in variables && !settings.isWorker) native('setTimeZone', undefined);
        return Reflect.deleteProperty(variables, key);
      },
      preventExtensions: () => false,
    },
  );
}
