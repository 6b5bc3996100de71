import { chmodSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Job } from './init.js';

/** How one mechanism holds one program. */
export interface Sandbox {
  os: 'bubblewrap' | 'landlock' | 'none';
  /** The command that the init process runs under. */
  wrapper: string[];
  job: Job;
  env: Record<string, string>;
  /** Folders in the sandbox whose files take memory. */
  memoryFolders: string[];
  /** Whether the scratch folder is needed only until the sandbox stands. */
  mountsScratch: boolean;
  /** The path in the sandbox of a file in the scratch folder. */
  inside(name: string): string;
  /** A file that the program may append to, and the init process can read. */
  notes: string;
}

/** The path of a Unix socket holds about a hundred bytes. */
const MAX_PARENT_LENGTH = 64;

/** A private folder of the host's, for the files that a sandbox is given. */
export class Scratch {
  readonly dir: string;

  constructor() {
    const parent = realpathSync(tmpdir());
    this.dir = mkdtempSync(join(Buffer.byteLength(parent) > MAX_PARENT_LENGTH ? '/tmp' : parent, 'safe-interp-'));
  }

  path(name: string): string {
    return join(this.dir, name);
  }

  write(name: string, text: string, mode = 0o444): string {
    writeFileSync(this.path(name), text);
    chmodSync(this.path(name), mode);
    return this.path(name);
  }

  folder(name: string): string {
    mkdirSync(this.path(name), { recursive: true });
    return this.path(name);
  }

  link(name: string, target: string): void {
    this.folder(dirname(name));
    symlinkSync(target, this.path(name));
  }

  /** Only for a folder that no program has written. */
  remove(): void {
    rmSync(this.dir, { recursive: true, force: true });
  }
}
