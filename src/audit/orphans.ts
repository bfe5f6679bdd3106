/** Reports the rows of the audited spaces whose parents are missing. */
import { type RuleSet, maskOf } from '../rules/rule-sets.js';
import type { Space } from '../schema/model.js';
import type { Instance } from '../storage/instance.js';
import { asStored, eachOrphan } from './references.js';
import type { Tally } from './tally.js';
import type { Skipped } from './types.js';

export async function checkForeignKeys(
  instance: Instance,
  spaces: readonly Space[],
  rules: readonly RuleSet[],
  tally: Tally,
): Promise<Skipped[]> {
  const skipped: Skipped[] = [];
  for (const foreignKey of instance.dependents.foreignKeys) {
    const child = spaces.find(({ id }) => id === foreignKey.childId);
    if (!child) continue;
    const parent = instance.readable.find(({ id }) => id === foreignKey.parentId);
    const skip = (why: string): void => {
      skipped.push({
        space: child.name,
        index: null,
        reason: `its foreign key ${foreignKey.name} was not checked: ${why}`,
      });
    };
    const isUncertain = ({ id }: Space): boolean => instance.spellings.isInDoubt(id) || instance.damage.length > 0;
    if (!parent || isUncertain(parent) || isUncertain(child)) {
      skip('the rows on one side of it are not known');
      continue;
    }
    const bucket = tally.bucket({
      kind: 'broken-reference',
      cause: 'missing-parent',
      spaceId: child.id,
      indexId: -1,
      rules: maskOf(rules, () => true),
      blocks: 0,
      detail: `foreign key ${foreignKey.name}`,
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
