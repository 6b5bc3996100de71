import type { FsRule, Policy } from './check-policy.js';
import { explained } from '../refusal.js';
import { RefusalNotices } from '../refusal-notices.js';
import type { Project } from '../project/project.js';
import { Root } from '../paths/walk.js';

export interface Folder extends FsRule {
  root: Root;
  /** What has been charged to `maxBytes`. */
  used: { bytes: number; entries: number };
  /** In an interpreter with a project, which closes and protects names under the host's rules. */
  project?: Project;
  /** Whether it comes from the `project` option, not from the policy. */
  isProjects?: boolean;
}

/** A policy whose paths are real, ready for use. */
export interface Layer extends Required<Omit<Policy, 'fs'>> {
  fs: Folder[];
}

export function toLayer(policy: Policy, locate: (path: string) => string | Root): Layer {
  const fs = (policy.fs ?? []).map((rule) => {
    const found = locate(rule.dir);
    const root = typeof found === 'string' ? new Root(found) : found;
    return { ...rule, dir: root.dir, root, used: { bytes: 0, entries: 0 } };
  });
  return { connect: [], listen: [], unix: [], exec: [], ...policy, fs };
}

/** Shared by an interpreter and those that its guest creates, so that tainted data cannot leave through a child. */
class Taint {
  tainted = false;
  readonly listeners = new Set<() => void>();

  set(tainted: boolean): void {
    if (this.tainted === tainted) return;
    this.tainted = tainted;
    for (const listener of this.listeners) listener();
  }
}

/** Every request is checked against every layer, and guests that create guests could pile up thousands of layers. */
const MAX_LAYERS = 160;

/** The host's policy and all that narrows it. A request must be allowed by every layer, so no layer can widen another. */
export class Authority {
  readonly taint: Taint;
  readonly notices: RefusalNotices;
  readonly #fixed: Layer[];
  readonly #scopes = new Set<Layer>();
  readonly #creator: Authority | undefined;

  /** With a `creator`, `own` narrows what the creator has now, and whatever narrows the creator later. */
  constructor(own: Layer, creator?: Authority) {
    this.#fixed = [...(creator?.layers ?? []), own];
    this.#creator = creator;
    // Fails now if there are too many, before a process is started for it.
    void this.layers;
    this.taint = creator?.taint ?? new Taint();
    this.notices = creator?.notices ?? new RefusalNotices();
  }

  /** The host's own policy. Commands and socket paths are taken from this layer alone. */
  get base(): Layer {
    return this.#fixed[0];
  }

  /** The host's rules that allow writing, each with its name for an error message. */
  get writeRules(): { dir: string; subdirs: boolean; label: string }[] {
    return this.base.fs.flatMap(({ access, dir, root, subdirs = true, isProjects }, index) => {
      const label = isProjects ? `the project ${dir}` : `policy.fs[${index}] ("${dir}")`;
      return access === 'read' ? [] : { dir: root.real, subdirs, label };
    });
  }

  get layers(): Layer[] {
    const layers = new Set(this.#fixed);
    this.#addScopes(layers);
    if (layers.size <= MAX_LAYERS) return [...layers];
    const message = `at most ${MAX_LAYERS} policies can be in force, counting those of an interpreter's creators`;
    throw explained('ERR_LIMIT_CALLS', message);
  }

  #addScopes(layers: Set<Layer>): void {
    if (this.#creator) this.#creator.#addScopes(layers);
    for (const scope of this.#scopes) layers.add(scope);
  }

  get scopeCount(): number {
    return this.#scopes.size;
  }

  get isTaintable(): boolean {
    return this.layers.some(({ fs, connect }) => [...fs, ...connect].some((rule) => rule.taint));
  }

  /** Adds a narrower policy, and returns the function that removes it. */
  narrow(scope: Layer): () => void {
    this.#scopes.add(scope);
    return () => void this.#scopes.delete(scope);
  }

  /** The end of a log line: the rule to add, unless the host's policy has one and something narrower refused. */
  hint(layer: Layer, rule: string): string {
    return layer === this.base ? `to allow it, add ${rule}` : 'a narrower policy is in force';
  }
}
