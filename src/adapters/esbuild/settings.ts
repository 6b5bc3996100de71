// The settings of esbuild that a plugin may change.
import { isPlain } from '../../common/plugin-protocol.js';
import { OutOfBounds } from '../gate/gate.js';
import { ruleOf, type Rule, type Rules } from '../settings/changes.js';
import {
  all,
  data,
  define,
  each,
  entry,
  extensions,
  fileName,
  oneOrMore,
  output,
  steering,
  withDefault,
} from '../settings/rules.js';

const injected: Rule = (value, place) => steering(entry(value, place), place);
const aliased: Rule = (value, { sandbox }) => sandbox.gate.authorship.noteSteering(String(value));
const entryPoint: Rule = (value, place) =>
  (isPlain(value) ? ruleOf({ in: entry, out: fileName }) : entry)(value, place);
const extension: Rule = (value, place) => (fileName(`name${String(value)}`, place), data(value, place));

/** esbuild fills in `[dir]` with slashes, and `[name]` may be a dot, so neither may be joined to dots in a folder's name. */
const template: Rule = (value, place) => {
  const steps = String(fileName(value, place)).split(/[\\/]/);
  const mayClimb = (step: string, at: number): boolean =>
    step.includes('[dir]')
      ? step !== '[dir]'
      : at < steps.length - 1 && /\.\[|]\.|]\[/.test(step) && !step.replace(/\.|\[(name|ext)]/g, '');
  if (steps.some(mayClimb)) throw new OutOfBounds(`${place.where} could lead outside the output folder`);
  return value;
};

export const SETTINGS: Rules = {
  ...all(
    `external loader metafile sourcemap sourcesContent sourceRoot target format platform banner footer conditions mainFields
    packages bundle splitting minify minifyWhitespace minifyIdentifiers minifySyntax keepNames treeShaking
    jsx jsxFactory jsxFragment jsxDev jsxSideEffects charset drop dropLabels pure legalComments supported logOverride
    logLevel logLimit globalName publicPath ignoreAnnotations lineLimit mangleCache mangleQuoted outbase`,
    data,
  ),
  ...all('entryNames chunkNames assetNames', template),
  ...all('outdir outfile', output),
  resolveExtensions: extensions,
  outExtension: each(extension),
  entryPoints: (value, place) => (Array.isArray(value) ? oneOrMore(entryPoint) : each(entry, fileName))(value, place),
  inject: oneOrMore(injected),
  alias: each((value, { sandbox, where }) => sandbox.gate.admitId(value, where), aliased),
  jsxImportSource: steering,
  // It may take the writing upon itself, but not have files written that the user wanted only in memory.
  write: withDefault(true, (value, { old, where }) => {
    if (value && old === false) throw new OutOfBounds(`a sandboxed plugin may not turn on ${where}`);
    return !!value;
  }),
  define,
};
