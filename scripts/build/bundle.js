import { build } from 'esbuild';

/** Every file that went into any bundle. */
export const bundledFiles = new Set();

export async function bundle(entry, options) {
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    bundle: true,
    write: false,
    metafile: true,
    format: 'cjs',
    target: 'node20.18',
    legalComments: 'none',
    logLevel: 'error',
    ...options,
  });
  for (const file of Object.keys(metafile.inputs)) bundledFiles.add(file);
  return outputFiles[0].text;
}

/** A plugin that supplies the text of modules that are not files. */
export function virtual(texts) {
  return {
    name: 'virtual',
    setup(builder) {
      builder.onResolve({ filter: /^safe-interp:/ }, ({ path }) => ({ path, namespace: 'virtual' }));
      builder.onLoad({ filter: /./, namespace: 'virtual' }, ({ path }) => ({ contents: texts[path] }));
    },
  };
}

/** A plugin that leaves imports for run time, under the name that `rename` gives. */
export function externals(rename) {
  return {
    name: 'externals',
    setup(builder) {
      builder.onResolve({ filter: /./ }, (args) => {
        const path = args.kind === 'entry-point' ? undefined : rename(args);
        return path === undefined ? undefined : { path, external: true };
      });
    },
  };
}
