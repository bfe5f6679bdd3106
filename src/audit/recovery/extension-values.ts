/** Invariant: no row that a start reads, live or not, holds an extension value that the release refuses (msgpack.c). */
import { NONE, type RuleSubset, except } from '../../rules/subset.js';
import { type Validity, validityIn } from '../../rules/valid-extensions.js';
import { readableSpaces } from '../../storage/instance.js';
import { eachLiveRow } from '../../storage/rows.js';
import { findingRow } from '../findings.js';
import type { FindingRow } from '../report-types.js';
import type { Obstacle } from '../upgrade/obstacle.js';
import type { UpgradePath } from '../upgrade/upgrade-path.js';

function refusing(path: UpgradePath, validity: Validity): RuleSubset {
  const checking = path.having('checksExtensions');
  if (validity === 'invalid') return checking;
  return except(checking, path.having(validity === 'wide' ? 'wideDecimals' : 'takesAnyUuidVariant'));
}

/** `oddValues` names the spaces in which a reading met such a value. Only those are read again, for the live rows. */
export async function checkExtensionValues(
  path: UpgradePath,
  oddValues: ReadonlyMap<number, Validity>,
  maxRows: number,
): Promise<Obstacle[]> {
  const obstacles: Obstacle[] = [];
  for (const [spaceId, validity] of oddValues) {
    const place = { under: refusing(path, validity), space: path.spaceName(spaceId), subject: '', identity: '' };
    if (place.under === NONE) continue;
    const spaces = readableSpaces(path.instance).filter(({ id }) => id === spaceId);
    const rows: FindingRow[] = [];
    let rowCount = 0;
    await eachLiveRow(path.instance, spaces, (_, tuple) => {
      const own = tuple.hasExtension ? validityIn(tuple.bytes, tuple.start, tuple.end) : 'valid';
      if (own === 'valid' || refusing(path, own) === NONE) return;
      if (rowCount++ < maxRows) rows.push(findingRow(spaces[0]!, [], { tuple: tuple.copy(), key: undefined }));
    });
    // Vinyl reads its runs only when a row is asked for.
    const more = { rowCount, rows, ...(spaces[0]?.engine === 'vinyl' && { blocksStartup: [] }) };
    obstacles.push(
      rowCount > 0 ? { cause: 'invalid-extension', ...place, more } : { cause: 'invalid-extension-in-log', ...place },
    );
  }
  return obstacles;
}
