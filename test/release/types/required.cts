// In a .cts file, these imports resolve as `require` does.
import { Supervisor, type Interp } from 'safe-interp';
import { sandboxed as forEsbuild } from 'safe-interp/esbuild';
import { sandboxed as forRollup } from 'safe-interp/rollup';

export const interp: Promise<Interp> = new Supervisor().create();
export const plugins: [{ name: string }, Promise<{ name: string }[]>] = [forEsbuild('a'), forRollup('b')];
