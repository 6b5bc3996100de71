// Names and paths as text. Nothing here touches a disk, and `platform` lets the rules for Windows be tested anywhere.

const DRAFT = /^\.safe-interp-[\da-f-]{36}\.tmp$/i;
/** A separator, drive, stream or wildcard; an ending that Windows drops; a device, with any extension. */
const SPECIAL_ON_WINDOWS = /[\\:<>"|?*]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d\xb9\xb2\xb3]) *(\.|$)/i;

export function draftName(): string {
  return `.safe-interp-${crypto.randomUUID()}.tmp`;
}

/** A file that some guest's `writeFile` is still filling. No guest may see or touch it. */
export function isDraftName(name: string): boolean {
  return DRAFT.test(name);
}

/** Whether one step of a guest's path names an entry of its folder, and nothing else. */
export function isPlainName(name: string, platform = process.platform): boolean {
  return name !== '..' && !name.includes('\0') && !(platform === 'win32' && SPECIAL_ON_WINDOWS.test(name));
}

/** Where the part of `path` below `dir` starts, or -1 if it is not inside. Both are absolute and normalized. */
export function offsetWithin(dir: string, path: string, platform = process.platform): number {
  const sep = platform === 'win32' ? '\\' : '/';
  const length = dir.endsWith(sep) ? dir.length - 1 : dir.length;
  if (path.length !== length && path[length] !== sep) return -1;
  const [wanted, found] = [dir.slice(0, length), path.slice(0, length)];
  const isSame = wanted === found || (platform === 'win32' && wanted.toLowerCase() === found.toLowerCase());
  return isSame ? length + 1 : -1;
}
