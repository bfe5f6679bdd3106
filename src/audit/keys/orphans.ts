/** Reports the rows of the audited spaces whose parents are missing. */
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, SOURCE, everyOne, except } from '../../rules/subset.js';
import type { Space } from '../../schema/model.js';
import { type Instance, readableSpaces } from '../../storage/instance.js';
import type { ReadFacts } from '../../storage/read-facts.js';
import type { Skipped } from '../report-types.js';
import type { Tally } from '../tally.js';
import { asStored, eachOrphan } from './references.js';

export async function checkForeignKeys(
  instance: Instance,
  facts: ReadFacts,
  spaces: readonly Space[],
  ruleSets: readonly RuleSet[],
  tally: Tally,
): Promise<Skipped[]> {
  const skipped: Skipped[] = [];
  for (const foreignKey of instance.dependents.foreignKeys) {
    const child = spaces.find(({ id }) => id === foreignKey.childId);
    if (!child) continue;
    const parent = readableSpaces(instance).find(({ id }) => id === foreignKey.parentId);
    const skip = (why: string): void => {
      skipped.push({
        space: child.name,
        index: null,
        reason: `its foreign key ${foreignKey.name} was not checked: ${why}`,
      });
    };
    const isUncertain = ({ id }: Space): boolean =>
      facts.spellings.isInDoubt(id) || facts.damage.length + facts.failedWrites.length > 0;
    if (!parent || isUncertain(parent) || isUncertain(child)) {
      skip('the rows on one side of it are not known');
      continue;
    }
    const bucket = tally.bucket({
      kind: 'broken-reference',
      cause: 'missing-parent',
      spaceId: child.id,
      indexId: -1,
      // Only SQL statements look at a key in `_fk_constraint`, until the upgrade makes it a constraint of the space.
      holdsUnder: except(everyOne(ruleSets), foreignKey.declaredIn === 'sql' ? SOURCE : NONE),
      blocks: NONE,
      unmet: { what: 'foreign-key', name: foreignKey.name },
    });
    let hasDoubts = false as boolean;
    await instance.workspace.scope(() =>
      eachOrphan(instance, foreignKey, asStored(parent), asStored(child), ({ row, key, isCertain }) => {
        if (isCertain) tally.add(bucket, child, row, { key: () => key });
        else hasDoubts = true;
      }),
    );
    if (hasDoubts) skip("only the server's own collation can tell whether some rows have a parent");
  }
  return skipped;
}
