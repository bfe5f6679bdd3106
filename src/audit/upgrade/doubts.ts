/** What turns on running stored SQL or Lua across a change of its meaning. Only a real server can say. */
import { STEPS } from '../../rules/schema-steps.js';
import { NONE, type RuleSubset, either, namesOf } from '../../rules/subset.js';
import type { Dependent } from '../../schema/dependents.js';
import type { Skipped } from '../report-types.js';
import type { UpgradePath } from './upgrade-path.js';

export interface Doubt extends Skipped {
  /** The releases whose rehearsals would settle it. */
  under: RuleSubset;
}

/** 2.10 ended implicit casts in SQL. 3.0 made SQL names exact, and hands binary values to Lua as objects, not strings. */
function changingUnder(path: UpgradePath, { kind, code }: Dependent): RuleSubset {
  if (code === 'Lua') return kind === 'functional index' ? NONE : path.crossing('binaryObjects');
  if (code !== 'SQL') return NONE;
  const converted = kind === 'constraint' ? path.runningStep(STEPS.convertsSqlConstraints) : NONE;
  return either(converted, either(path.crossing('strictSqlCasts'), path.crossing('exactSqlNames')));
}

export function doubtsAbout(path: UpgradePath): Doubt[] {
  const doubts = new Map<string, Doubt>();
  for (const dependent of path.instance.dependents.all) {
    const { kind, name, code, spaceId } = dependent;
    const under = changingUnder(path, dependent);
    const space = kind === 'view' ? name : path.spaceName(spaceId);
    const key = kind === 'constraint' ? `${space} ${name}` : `${kind} ${name}`;
    const reason = `the ${kind} ${name} is ${code} that may work otherwise on ${namesOf(path.ruleSets, under).join(', ')}; give --server with that release's binary`;
    if (under !== NONE && !doubts.has(key)) doubts.set(key, { space, index: null, reason, under });
  }
  return [...doubts.values()];
}
