/** Invariant: no script of spacecheck has been left halfway. A script keeps its progress in `_schema`. */
import { decodeRow } from '../schema/decode.js';
import { SystemSpace } from '../schema/model.js';
import type { Instance } from '../storage/instance.js';
import { afterSentence, generalFinding } from './findings.js';
import type { Finding } from './report-types.js';

/** `spacecheck_migration_<plan>` holds `done` or `unfinished`. */
const PROGRESS = /^spacecheck_migration_([\da-f]{12})$/;
/** Scripts of the first format keep `spacecheck_<plan>_<space id>`: a count of steps, which stays when they are done. */
const FIRST_PROGRESS = /^spacecheck_([\da-f]{12})_(\d+)$/;

/** Such a script ends with a snapshot, and leaves no copy and no half-named index. */
function firstFormatFinding({ spaces, history }: Instance, key: string, planId: string, spaceId: number): Finding {
  const space = spaces.find(({ id }) => id === spaceId);
  const copy = spaces.find(({ name }) => name === `spacecheck_copy_${planId}_${spaceId}`);
  const isInLog = history.schemaWrites.some(({ body }) => body.includes(key));
  const isUnfinished =
    copy !== undefined || isInLog || space?.indexes.some(({ name }) => /_spacecheck_\d+$/.test(name));
  const place = { space: space?.name ?? null };
  const again = `Run the script with id ${planId} again on the primary; it goes on where it stopped, and does nothing if it has finished.`;
  if (isUnfinished) {
    const message = `A script stopped halfway through this space.${copy ? ` Its rows may be in ${copy.name}.` : ''}`;
    return generalFinding('unfinished-migration', key, { ...place, message, remedy: again });
  }
  const remedy = `${again} Then, or if its indexes are as you want them: box.space._schema:delete({'${key}'})`;
  return generalFinding('earlier-script', key, { ...place, ...afterSentence('earlier-script'), remedy });
}

export function unfinishedScripts(instance: Instance): Finding[] {
  const { spaces, catalog } = instance;
  const keys = catalog.rows(SystemSpace.schema).map(decodeRow);
  const found = keys.flatMap(([key, state]) => {
    const [, firstId, spaceId] = FIRST_PROGRESS.exec(String(key)) ?? [];
    if (firstId !== undefined) return [firstFormatFinding(instance, String(key), firstId, Number(spaceId))];
    const [, planId] = PROGRESS.exec(String(key)) ?? [];
    if (planId === undefined || state === 'done') return [];
    return [
      generalFinding('unfinished-migration', String(key), {
        message: `The script with id ${planId} is running, or has stopped halfway.`,
      }),
    ];
  });
  // A script of the first format records nothing until its copy is complete.
  const strays = spaces.filter(({ name }) => {
    const [, planId, spaceId] = /^spacecheck_copy_([\da-f]{12})_(\d+)$/.exec(name) ?? [];
    return (
      planId !== undefined &&
      !keys.some(([key]) => key === `spacecheck_migration_${planId}` || key === `spacecheck_${planId}_${spaceId}`)
    );
  });
  const remedy = 'Run that script again on the primary, or drop this copy. The original space has all its rows.';
  return [
    ...found,
    ...strays.map(({ name }) =>
      generalFinding('unfinished-migration', name, {
        space: name,
        message: 'A script stopped while it was making this copy.',
        remedy,
      }),
    ),
  ];
}
