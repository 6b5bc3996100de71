// The settings of esbuild that a plugin may change.
import { isPlain } from '../../common/plugin-protocol.js';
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
} from '../settings/rules.js';

const injected: Rule = (value, place) => steering(entry(value, place), place);
const aliased: Rule = (value, { sandbox }) => sandbox.gate.authorship.noteSteering(String(value));
const entryPoint: Rule = (value, place) =>
  (isPlain(value) ? ruleOf({ in: entry, out: fileName }) : entry)(value, place);
const extension: Rule = (value, place) => (fileName(`name${String(value)}`, place), data(value, place));

export const SETTINGS: Rules = {
  ...all(
    `external loader metafile sourcemap sourcesContent sourceRoot target format platform banner footer conditions mainFields
    packages bundle splitting minify minifyWhitespace minifyIdentifiers minifySyntax keepNames treeShaking
    jsx jsxFactory jsxFragment jsxDev jsxSideEffects charset drop dropLabels pure legalComments supported logOverride
    logLevel logLimit globalName publicPath ignoreAnnotations lineLimit mangleCache mangleQuoted outbase`,
    data,
  ),
  ...all('entryNames chunkNames assetNames', fileName),
  ...all('outdir outfile', output),
  resolveExtensions: extensions,
  outExtension: each(extension),
  entryPoints: (value, place) => (Array.isArray(value) ? oneOrMore(entryPoint) : each(entry, fileName))(value, place),
  inject: oneOrMore(injected),
  alias: each((value, { sandbox, where }) => sandbox.gate.admitId(value, where), aliased),
  jsxImportSource: steering,
  // It may take the writing upon itself, but not have files written that the user wanted only in memory.
  write: (value, { old }) => (value ? old : false),
  define,
};
