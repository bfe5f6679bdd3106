/**
 * Invariant: a release can start on the snapshot that it writes next. The upgrade begins with one, and a server takes
 * one every hour anyway. A start builds the whole schema before it reads a row, and some schemas that came about
 * step by step cannot be built so.
 */
import { NONE, except, releasesOf } from '../../rules/subset.js';
import { SystemSpace } from '../../schema/model.js';
import { mentions, sqlTokens } from '../../schema/sql.js';
import type { Examination } from '../examine.js';
import type { Obstacle } from './obstacle.js';
import { sqlAsLua, sqlName } from './row-edit.js';
import { sqlIn } from './stored-sql.js';
import type { UpgradePath } from './upgrade-path.js';

/** A rename from Lua leaves `CREATE TRIGGER t AFTER INSERT ON old_name` as it is. */
function* checkTriggers(path: UpgradePath): Generator<Obstacle> {
  for (const { name, sql, spaceId, place } of path.live(SystemSpace.trigger).flatMap((row) => sqlIn(path, row))) {
    const tokens = sqlTokens(sql);
    const table = tokens[tokens.findIndex(({ kind, text }) => kind === 'word' && /^on$/i.test(text)) + 1];
    const space = path.spaceName(spaceId);
    if (!table || mentions([table], space)) continue;
    const isRenamedInLog = path
      .history(SystemSpace.space)
      .some(({ fields }) => fields[0] === spaceId && mentions([table], String(fields[2])));
    const corrected = sql.slice(0, table.start) + sqlName(space) + sql.slice(table.end);
    yield {
      cause: 'trigger-on-renamed-table',
      kind: isRenamedInLog ? 'behaviour-change' : 'upgrade-blocker',
      under: releasesOf(path.ruleSets),
      space,
      subject: `The trigger ${name} names ${table.text}.`,
      identity: `The trigger ${name} names ${table.text}.`,
      before: isRenamedInLog ? [`DROP TRIGGER ${sqlName(name)}`, corrected].map(sqlAsLua) : [],
      edit: { ...place, value: corrected },
    };
  }
}

export function* checkNextSnapshot(path: UpgradePath, examination: Examination): Generator<Obstacle> {
  yield* checkTriggers(path);
  const { spaces, dependents } = path.instance;
  const releases = releasesOf(path.ruleSets);
  for (const { id, name, engine, synchronous } of spaces.filter(({ id }) => examination.spaces.get(id)?.rows)) {
    const isChild = dependents.foreignKeys.some(({ childId, declaredIn }) => childId === id && declaredIn === 'sql');
    const place = { cause: 'no-restart-after-snapshot', space: name, needsData: true } as const;
    yield {
      ...place,
      under: synchronous && engine === 'memtx' ? except(releases, path.having('readsSynchronousSnapshot')) : NONE,
      subject: 'The space is synchronous, and has rows.',
      identity: 'The space is synchronous, and has rows.',
    };
    yield {
      ...place,
      under: isChild && engine === 'vinyl' ? except(releases, path.having('sqlConstraintsAreCore')) : NONE,
      subject: 'The space is a vinyl table with an SQL foreign key, and has rows.',
      identity: 'The space is a vinyl table with an SQL foreign key, and has rows.',
    };
  }
}
