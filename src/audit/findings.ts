/** Turns an examination's counts into the findings of a report. */
import { basename } from 'node:path';
import type { Damage } from '../files/data-file.js';
import type { StrayFile } from '../files/pin.js';
import { show } from '../msgpack/display.js';
import { viewOf } from '../msgpack/tuple.js';
import { ordinaryKey } from '../rules/ordinary.js';
import { namesOf } from '../rules/rule-sets.js';
import { keyOf } from '../schema/keys.js';
import type { Part, Space } from '../schema/model.js';
import { count, getOrAdd, order, shortId } from '../util.js';
import type { Cause } from './causes.js';
import type { Examination } from './examine.js';
import { type Bucket, type Group, type Sample, faultKey } from './tally.js';
import { FINDING_KINDS, type Finding, type FindingRow } from './types.js';
import { messageOf, remedyOf } from './wording.js';
import { isHostFault } from '../errors.js';

/** These are told as a skipped space and as a note. */
const NOT_FINDINGS: Cause[] = ['compressed-value', 'undumped-upsert'];

/** A finding with the counts it came from, which a plan needs. */
export interface Located {
  finding: Finding;
  bucket: Bucket;
}

export function rowOf(
  space: Space,
  parts: readonly Part[],
  { tuple, key, primaryKey = keyOf(space.indexes[0]!.parts, viewOf(tuple)) }: Sample,
): FindingRow {
  const shown = key ?? primaryKey;
  const ordinary = ordinaryKey(parts, shown);
  return {
    primaryKey: show(primaryKey),
    key: show(shown),
    storedKey: show(shown, 0, true),
    keyHex: shown.toString('hex'),
    ...(!ordinary.equals(shown) && { ordinaryKeyHex: ordinary.toString('hex') }),
    tupleHex: tuple.toString('hex'),
  };
}

/** The totals of duplicates less the groups that are listed. */
function unlistedGroups({ buckets, groups }: Examination): Bucket[] {
  const listed = new Map<string, Group[]>();
  for (const group of [...groups.values()].flat()) getOrAdd(listed, faultKey(group), () => []).push(group);
  return [...buckets].flatMap(([key, total]) => {
    const own = listed.get(key) ?? [];
    if (total.kind !== 'duplicate' || total.events === own.length) return [];
    const listedIds = new Set(own.flatMap(({ rowIds }) => rowIds));
    const rows = own.reduce((left, group) => left - group.rows, total.rows);
    return [
      { ...total, rows, events: total.events - own.length, rowIds: total.rowIds.filter((id) => !listedIds.has(id)) },
    ];
  });
}

export function rowFindings(examination: Examination): Located[] {
  const { buckets, groups, subjects, rules } = examination;
  const plain = [...buckets.values()].filter(
    ({ kind, cause }) => kind !== 'duplicate' && !NOT_FINDINGS.includes(cause),
  );
  const all: (Bucket | Group)[] = [...[...groups.values()].flat(), ...unlistedGroups(examination), ...plain];
  const rank = (bucket: Bucket): number => FINDING_KINDS.findIndex((kind) => kind === bucket.kind);
  all.sort(
    (a, b) =>
      a.spaceId - b.spaceId ||
      a.indexId - b.indexId ||
      rank(a) - rank(b) ||
      Number('identity' in b) - Number('identity' in a) ||
      ('identity' in a ? 0 : order(faultKey(a), faultKey(b))),
  );

  const taken = new Map<string, number>();
  return all.map((bucket) => {
    const { space } = subjects.get(bucket.spaceId)!;
    const index = space.indexes.find(({ id }) => id === bucket.indexId);
    const unlisted = bucket.kind === 'duplicate' && !('identity' in bucket);
    const base = shortId(
      space.name,
      index?.name ?? '',
      bucket.kind,
      'identity' in bucket ? bucket.identity : `${bucket.cause} ${bucket.detail ?? ''}`,
    );
    // One key or cause gives several findings when the rule sets disagree about its rows.
    const repeat = taken.get(base) ?? 0;
    taken.set(base, repeat + 1);
    const finding: Finding = {
      id: repeat === 0 ? base : shortId(base, String(repeat)),
      kind: bucket.kind,
      severity: bucket.kind === 'risk' ? 'warning' : 'error',
      cause: bucket.cause,
      space: space.name,
      index: index?.name ?? null,
      rules: namesOf(rules, bucket.rules),
      blocksStartup: namesOf(rules, bucket.blocks & ~('identity' in bucket ? (bucket.runsAnyway ?? 0) : 0)),
      message: messageOf(bucket, unlisted),
      remedy: remedyOf(bucket, space, index),
      rowCount: bucket.rows,
      rows: bucket.samples.map((sample) =>
        rowOf(
          space,
          bucket.kind === 'type-mismatch' || bucket.kind === 'broken-reference'
            ? []
            : (index ?? space.indexes[0]!).parts,
          sample,
        ),
      ),
      ...(unlisted && { groupCount: bucket.events }),
      ...(bucket.place && { inversionCount: bucket.events }),
      ...(bucket.file && { file: bucket.file, offset: bucket.offset }),
      ...(bucket.rowIds.length > 0 && { rowIds: bucket.rowIds }),
    };
    return { finding, bucket };
  });
}

/** A finding that is about files or a whole instance. `identity` is what its id depends on besides its kind and cause. */
export function generalFinding(
  identity: string,
  facts: Pick<Finding, 'kind' | 'cause' | 'message' | 'remedy'> & Partial<Finding>,
): Finding {
  const { kind, cause, message, remedy, ...rest } = facts;
  const severity = kind === 'risk' ? 'warning' : 'error';
  return {
    id: shortId(kind, cause, identity),
    kind,
    severity,
    cause,
    space: null,
    index: null,
    rules: [],
    blocksStartup: [],
    message,
    remedy,
    rowCount: 0,
    rows: [],
    ...rest,
  };
}

export function damageFinding(
  { cause, file, offset, message, spaceId, indexId }: Damage,
  spaces: readonly Space[],
  rules: string[],
): Finding {
  const space = spaces.find(({ id }) => id === spaceId);
  const index = space?.indexes.find(({ id }) => id === indexId);
  const rebuild =
    index && index.id > 0
      ? ' Only a vinyl secondary index is hit, so it can also be dropped and re-created online.'
      : '';
  return generalFinding(`${basename(file)} ${offset} ${spaceId} ${indexId}`, {
    kind: 'damaged',
    cause,
    space: space?.name ?? null,
    index: index?.name ?? null,
    rules,
    message: `${file} at offset ${offset}: ${message}.`,
    remedy: `Restore the files from a backup or rejoin the instance from a replica. What could not be read is left out of this report.${rebuild}`,
    file,
    offset,
  });
}

/** An instance that could not be opened. Only files at fault are damage; `code` is that of the error. */
export function unreadFinding(path: string | undefined, code: unknown, message: string): Finding {
  const place = path === undefined ? {} : { file: path, offset: 0 };
  const remedy = 'Nothing in this instance was checked. Restore its files from a backup or a replica.';
  const damaged = generalFinding('', { kind: 'damaged', cause: 'unreadable', message, remedy, ...place });
  if (!isHostFault(code) && code !== 'REFUSED' && code !== 'USAGE') return damaged;
  const cure =
    'Nothing in this instance was checked, and its data may be sound. Put that right and run the audit again.';
  return { ...damaged, kind: 'unchecked', remedy: cure };
}

export function strayFindings(strays: readonly StrayFile[]): Finding[] {
  const wording = {
    'corrupted-log': [
      'log set aside by a server as corrupted',
      'logs set aside by a server as corrupted',
      'Writes may have been lost then. Compare with a replica, then move the files away.',
    ],
    'orphan-file': [
      'vinyl file that the metadata log does not name',
      'vinyl files that the metadata log does not name',
      'No server reads them. Check that the .vylog belongs with these files, then move them away.',
    ],
    'cut-checkpoint': [
      'metadata log that is newer than the snapshot, on which a server may refuse to start',
      'metadata logs that are newer than the snapshot',
      'If the server is running, nothing: its checkpoint will end. Otherwise `spacecheck repair` with --out writes files that start.',
    ],
  } as const;
  return Object.entries(wording).flatMap(([cause, [one, several, remedy]]) => {
    const paths = strays.filter((stray) => stray.cause === cause).map(({ path }) => path);
    const message = `${count(paths.length, one, several)}: ${paths.slice(0, 5).join(', ')}${paths.length > 5 ? ', ...' : ''}`;
    return paths.length === 0
      ? []
      : [
          generalFinding(paths.map((path) => basename(path)).join(), {
            kind: 'risk',
            cause,
            message,
            remedy,
            file: paths[0]!,
          }),
        ];
  });
}
