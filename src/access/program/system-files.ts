// The system's programs and libraries, and Node. Not all of /usr and /etc: /usr/src/app and /etc/npmrc are the user's.
import { lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { FileView } from '../../common/file-view.js';
import { ancestors } from '../../common/ancestors.js';

const PROGRAM_FOLDERS = ['bin', 'sbin', 'lib', 'lib32', 'lib64', 'libexec', 'share', 'include'];
const SETTINGS = `ld.so.cache ld-musl-x86_64.path ld-musl-aarch64.path alternatives localtime timezone os-release
  debian_version alpine-release protocols services mime.types fonts terminfo ssl/certs ssl/cert.pem ssl/openssl.cnf
  pki/tls/certs pki/tls/cert.pem pki/tls/openssl.cnf pki/ca-trust ca-certificates crypto-policies`.split(/\s+/);
const SYSTEM_PATHS = [
  ...['/usr', '/usr/local', '/'].flatMap((prefix) => PROGRAM_FOLDERS.map((name) => join(prefix, name))),
  ...SETTINGS.map((name) => `/etc/${name}`),
  '/nix/store',
  '/sys/devices/system/cpu',
];

/** Opens what a path leads to, for reading, and keeps the path itself working. One that leads nowhere is left out. */
export function showForReading(view: FileView, path: string): void {
  let real: string;
  try {
    if (!lstatSync(path, { throwIfNoEntry: false })) return;
    real = realpathSync.native(path);
  } catch {
    return;
  }
  if (!view.at(real)) view.set({ path: real, access: 'read', isFolder: statSync(real).isDirectory() });
  keepLink(view, path, real);
}

/** `/lib` is often a link to `/usr/lib`, and programs name their libraries through it. */
export function keepLink(view: FileView, path: string, real: string): void {
  if (path !== real && !view.at(path) && ![...ancestors(path)].some((dir) => view.links.has(dir)))
    view.links.set(path, real);
}

/** Under nvm and the like, Node lies in a folder of its own with npm. It may also lie in ~/bin, so no more is opened. */
function showNode(view: FileView, nodePath: string): void {
  if (view.at(nodePath)) return;
  const bin = dirname(nodePath);
  for (const path of [nodePath, join(bin, '../lib/node_modules'), join(bin, '../include/node')])
    showForReading(view, path);
  for (const entry of readdirSync(bin, { withFileTypes: true })) {
    const path = join(bin, entry.name);
    if (entry.isSymbolicLink() && readlinkSync(path).startsWith('../lib/node_modules/'))
      keepLink(view, path, join(bin, readlinkSync(path)));
  }
}

/** `nodeFiles` starts with the binary. */
export function showSystem(view: FileView, [nodePath, ...libraries]: string[]): void {
  for (const path of SYSTEM_PATHS) showForReading(view, path);
  showNode(view, nodePath);
  for (const path of libraries) showForReading(view, path);
}
