import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { codeOf, folder, start } from '../../support/index.js';

const BODIES = {
  'the cache and the family': `const first = require('./count'), path = require.resolve('./count'), entry = require.cache[path];
    attempt(() => require('./throws')); delete require.cache[path];
    return [first, require('./count'), entry.parent === module, module.children.length, entry.loaded, entry instanceof module.constructor, Object.keys(entry),
      entry.paths[0] === __dirname + '/node_modules', require.resolve.paths('fs'), require.resolve.paths('./a')[0] === __dirname]`,
  'a loader for an extension': `require.extensions['.txt'] = (module, file) => module._compile('exports.text = ' + JSON.stringify(require('fs').readFileSync(file, 'utf8')), file);
    return [require('./note'), require('./data.json'), require('./count'), attempt(() => require('./absent'))]`,
  'a hook on _compile': `const Module = require('module'), { '.js': standard } = Module._extensions;
    Module._extensions['.js'] = (module, file) => { const { _compile } = module; module._compile = (code) => _compile.call(module, code.replace('??= 0', '??= 10'), file); standard(module, file) };
    return require('./count')`,
  'hooks on resolving and loading': `const Module = require('module'), { _resolveFilename, _load } = Module, seen = [];
    Module._resolveFilename = (name, ...rest) => _resolveFilename(name.replace('@', '.'), ...rest);
    Module._load = (name, ...rest) => (seen.push(name), _load(name, ...rest));
    return [require('@/count'), require('os').EOL, require.resolve('@/count') === __dirname + '/count.js', seen]`,
  'a module from a string': `const Module = require('module'), made = new Module(__dirname + '/made.js', module);
    Object.assign(made, { filename: made.id, paths: Module._nodeModulePaths(__dirname) })._compile('module.exports = require("./data")', made.id);
    return [made.exports, module.children.includes(made), Module.wrap('')]`,
  'data: URLs': `const js = (code) => 'data:text/javascript,' + encodeURIComponent(code), url = js('import os from "node:os"; export default [os.EOL, import.meta.url, typeof require]');
    return [(await import(url)).default, await import(url) === await import(url), (await import(js('export * from "data:text/javascript;base64,' + btoa('export let a = 1') + '"'))).a,
      (await import('data:application/json,[1]', { with: { type: 'json' } })).default, await import('data:text/plain,1').catch((error) => error.code), attempt(() => require(url))]`,
};

test.each(Object.entries(BODIES))('%s: as in Node', async (_name, body) => {
  const dir = folder({
    'package.json': { name: 'sample' },
    'index.js': `const attempt = (act) => { try { return act() } catch (error) { return error.code } };
      exports.run = async () => JSON.stringify(await (async () => { ${body} })())`,
    'count.js': 'globalThis.count ??= 0; module.exports = ++count',
    'throws.js': 'throw new Error()',
    'data.json': { a: 1 },
    'note.txt': 'hello',
  });
  const plain = execa(
    process.execPath,
    ['-e', 'require("./index.js").run().then(console.log); delete globalThis.require'],
    { cwd: dir },
  );
  const interp = await start({ packages: [dir] });
  const { run } = await interp.import(join(dir, 'index.js'));
  expect(JSON.parse(await run())).toEqual(JSON.parse((await plain).stdout));
});

test('the mask applies to a data: URL and to a text for _compile', async () => {
  const interp = await start();
  const routes = (code) => [
    `import('data:text/javascript,${code}')`,
    `new (require('module'))()._compile('${code}', 'a.js')`,
  ];
  for (const code of routes('for (;false;);')) await interp.eval(code);
  await interp.denyOnly('loop');
  for (const code of routes('while (false);')) expect(await codeOf(interp.eval(code))).toBe('ERR_TRAPPED');
  await interp.denyOnly('eval');
  for (const code of routes('1')) expect(await codeOf(interp.eval(code))).toBe('ERR_TRAPPED');
});
