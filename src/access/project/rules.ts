// Joins a project to the host's policy, and gives their folders one set of names.
import { statSync } from 'node:fs';
import { basename } from 'node:path';
import type { Tokens } from '../paths/tokens.js';
import type { Root } from '../paths/walk.js';
import type { Folder, Layer } from '../policy/authority.js';
import { refusePlantedLink } from '../program/folder-rules.js';
import { PROJECT_NAME, type Project } from './project.js';

export function withProject(layer: Layer, project: Project): Layer {
  for (const { dir, root } of layer.fs) refusePlantedLink({ dir, real: root.real }, project.root.real);
  const ruleFor = (root: Root, isOwn: boolean): Folder => ({
    dir: root.dir,
    root,
    access: isOwn && project.writes ? 'readwrite' : 'read',
    used: { bytes: 0, entries: 0 },
    isProjects: true,
  });
  const own = [ruleFor(project.root, true), ...project.stores.map(({ root, isLinked }) => ruleFor(root, isLinked))];
  return { ...layer, fs: [...layer.fs, ...own].map((rule) => ({ ...rule, project })) };
}

/** Outer folders first, so that each inner one is named by its place. */
export function nameProjectFolders(project: Project, rules: Folder[], tokens: Tokens): void {
  tokens.nestsAll = true;
  tokens.name(project.root.real, PROJECT_NAME);
  for (const [index, { root }] of project.stores.entries())
    tokens.nameWithin(root.real, `${PROJECT_NAME}_packages${index}`, 'node_modules');
  const sorted = [...rules].sort((a, b) => a.root.real.length - b.root.real.length);
  for (const [index, { dir, root, name }] of sorted.entries()) {
    if (name !== undefined) tokens.name(root.real, name);
    else if (!tokens.toGuest(root.real)) {
      // Tools go by a file's extension, and would take a numbered token for a glob.
      const made = `${PROJECT_NAME}_outside${index}`;
      const isFile = statSync(root.real, { throwIfNoEntry: false })?.isFile();
      if (isFile) tokens.nameWithin(root.real, made, basename(root.real));
      else tokens.name(root.real, made);
    }
    if (!project.holds(dir) || dir === root.real) tokens.alias(dir, root.real);
  }
}
