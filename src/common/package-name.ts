/** The package that a bare specifier is in: `a` for `a/b.js`, and `@a/b` for `@a/b/c`. */
export function packageNameOf(specifier: string): string {
  return /^(@[^/]+\/)?[^/]*/.exec(specifier)![0];
}
