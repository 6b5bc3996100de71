// Joins a project to the host's policy, and gives their folders one set of names.
import { statSync } from 'node:fs';
import type { Tokens } from '../paths/tokens.js';
import type { Root } from '../paths/walk.js';
import type { Folder, Layer } from '../policy/authority.js';
import { refusePlantedLink } from '../program/folder-rules.js';
import type { Project } from './project.js';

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
  tokens.nameProject(project.root.real, project.name);
  for (const { root } of project.stores) tokens.forWithin(root.real);
  for (const { dir, root, name } of [...rules].sort((a, b) => a.root.real.length - b.root.real.length)) {
    if (name !== undefined) tokens.name(root.real, name);
    // Tools go by a file's extension.
    else if (statSync(root.real, { throwIfNoEntry: false })?.isFile()) tokens.forWithin(root.real);
    tokens.for(root.real);
    if (!project.holds(dir)) tokens.alias(dir, root.real);
  }
}
