// What Node's `fs` takes from C++, done by requests to the supervisor.
import { asJob, FSReqCallback, inEveryForm, kUsePromises } from './completion.js';
import { cpSyncCheckPaths, cpSyncCopyDir, cpSyncOverrideFile } from './copy.js';
import * as files from './descriptors.js';
import { readdir, readdirRecursive } from './folders.js';
import { together } from './lookups.js';
import * as paths from './path-operations.js';
import { existsSync, fstat, internalModuleStat, lstat, stat, STAT_FIELDS } from './stats.js';
import { StatWatcher } from './watch.js';

const { open, close, ftruncate, fsync, fdatasync, readBuffers, writeBuffer, writeBuffers, writeString, copyFile } =
  files;
const { mkstemp, mkstempHandle, rmSync, realpath, ...byPath } = paths;
const operations = {
  ...{ open, close, ftruncate, fsync, fdatasync, readBuffers, writeBuffer, writeBuffers, writeString, copyFile },
  ...{ fstat, readdir, readdirRecursive },
  ...byPath,
};

export const fsBinding = {
  ...Object.fromEntries(Object.entries(operations).map(([name, operation]) => [name, inEveryForm(operation)])),
  stat: inEveryForm(stat, together('stat', stat)),
  lstat: inEveryForm(lstat, together('lstat', lstat)),
  realpath: inEveryForm(realpath, together('realpath', realpath)),
  read: inEveryForm(files.read, files.readLater),
  mkstemp: (...args: unknown[]) => inEveryForm(args.includes(kUsePromises) ? mkstempHandle : mkstemp)(...args),
  openFileHandle: files.openFileHandle,
  readFileUtf8: files.readFileUtf8,
  writeFileUtf8: files.writeFileUtf8,
  ...{ existsSync, internalModuleStat, rmSync, cpSyncCheckPaths, cpSyncCopyDir, cpSyncOverrideFile },
  CpDirJob: asJob(cpSyncCopyDir),
  /** Only for /dev/stdin. Given a descriptor and no content, Node goes on to read it. */
  ReadFileJob: class {
    declare ondone: (error: null, content: undefined, fd: number, size: number) => void;

    run(): void {
      this.ondone(null, undefined, 0, 0);
    }
  },
  FileHandle: files.FileHandle,
  ...{ FSReqCallback, kUsePromises, StatWatcher },
  kFsStatsFieldsNumber: STAT_FIELDS,
  statValues: new Float64Array(2 * STAT_FIELDS),
};
