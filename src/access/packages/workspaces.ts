// Which projects have a folder as one of their workspaces.
import { dirname } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { isRecord } from '../../common/is-record.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { readSmall } from '../paths/open.js';
import { Root, walk } from '../paths/walk.js';
import { Refusal } from '../refusal.js';
import { SearchBudget } from '../resolver/search-budget.js';
import { readJsonObject } from './manifest.js';
import { globsInclude } from './workspace-globs.js';

/** The projects above a real folder that name it. One whose list cannot be read within the bounds names nothing. */
export function projectsWithMember(dir: string): string[] {
  const budget = new SearchBudget();
  const projects: string[] = [];
  for (const project of ancestors(dirname(dir))) {
    const steps = segmentsWithin(project, dir)!;
    if (budget.isSpent || steps.includes('node_modules')) break;
    try {
      const root = new Root(project, project);
      if (globsInclude(pnpmGlobs(root, budget) ?? npmGlobs(root, budget), steps, budget)) projects.push(project);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return projects;
}

function npmGlobs(root: Root, budget: SearchBudget): string[] {
  const field = readJsonObject(root, ['package.json'], budget)?.workspaces;
  const globs = isRecord(field) ? field.packages : field;
  return Array.isArray(globs) ? globs.filter((glob) => typeof glob === 'string') : [];
}

/** The `packages` list of pnpm-workspace.yaml, as a block or in brackets. */
function pnpmGlobs(root: Root, budget: SearchBudget): string[] | undefined {
  budget.spendOnLookups(1, root.real.length / 2);
  const place = walk(root, ['pnpm-workspace.yaml'], { admits: () => true });
  if (!place.stats?.isFile()) return undefined;
  budget.spend(place.stats.size / 8);
  const text = readSmall(place).toString().trim();
  // An empty file has no use but to make every folder a workspace.
  if (text === '') return ['**'];
  const key = /^(["']?)packages\1 *:/m.exec(text);
  if (!key) return undefined;
  const [list] = text.slice(key.index + key[0].length).split(/\n(?=[\w"'])/, 1);
  const isBracketed = /^[ \t]*\[/m.test(list);
  const tokens = isBracketed
    ? /#.*|"([^"]*)"|'([^']*)'|([^\s,[\]]+)/g
    : /#.*|"([^"]*)"|'([^']*)'|(\S+(?: [^\s#-]\S*)*)/g;
  const items = list.replace(/^[ \t]*-[ \t]/gm, '').matchAll(tokens);
  return [...items].flatMap(([, double, single, plain]) => double ?? single ?? plain ?? []);
}
