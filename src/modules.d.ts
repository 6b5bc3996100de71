declare module 'msgpackr/index-no-eval' {
  export { clearSource, Packr } from 'msgpackr';
  export const RESET_BUFFER_MODE: number;
}

declare module 'picomatch/posix' {
  export default function picomatch(glob: string, options: { dot: boolean }): (path: string) => boolean;
}

declare module 'pidusage/lib/history.js' {
  export function set(pid: number, entry: { fd: number }, maxage: number): void;
  export function clear(): void;
}

/** Made by scripts/build.js: the text of each bundle that runs in a child, read at first use. */
declare module 'safe-interp:assets' {
  export const assets: Record<string, (() => string) | undefined>;
}
