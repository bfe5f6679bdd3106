/** Turns an examination's counts into the findings of a report. */
import { basename } from 'node:path';
import { CAUSES, type Cause, kindOf, plainCircumstances, remedyFor, severityOf } from '../causes/catalogue.js';
import { isHostFault } from '../errors.js';
import type { StrayFile } from '../files/pin.js';
import { show } from '../msgpack/display.js';
import { viewOf } from '../msgpack/tuple.js';
import { ordinaryKey } from '../rules/ordinary.js';
import { namesOf } from '../rules/subset.js';
import { keyOf } from '../schema/keys.js';
import type { Part, Space } from '../schema/model.js';
import { shortId } from '../util.js';
import type { Examination } from './examine.js';
import type { Judged } from './judge.js';
import type { Finding, FindingRow, WordParts } from './report-types.js';
import { type Sample, rowIdOf } from './tally.js';
import { identityOfUnmet } from './unmet.js';
import { particularsOf, remedyOf } from './wording.js';

/** A finding with the fault that it tells of, which a plan needs. */
export interface Located {
  finding: Finding;
  fault: Judged;
}

export function findingRow(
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

export function rowFindings({ faults, ruleSets }: Examination): Located[] {
  const taken = new Map<string, number>();
  const told = faults.filter(({ cause }) => !CAUSES[cause].toldAs);
  return told.map((fault) => {
    const { space, index, kind, cause, identity } = fault;
    const base = shortId(space.name, index?.name ?? '', kind, identity ?? `${cause} ${identityOfUnmet(fault.unmet)}`);
    // One key or cause gives several findings when the rule sets disagree about its rows.
    const repeat = taken.get(base) ?? 0;
    taken.set(base, repeat + 1);
    const isAboutFields = kind === 'type-mismatch' || kind === 'broken-reference';
    const particulars = particularsOf(fault);
    const finding: Finding = {
      id: repeat === 0 ? base : shortId(base, String(repeat)),
      kind,
      severity: severityOf(cause, kind),
      cause,
      space: space.name,
      index: index?.name ?? null,
      rules: namesOf(ruleSets, fault.holdsUnder),
      blocksStartup: namesOf(ruleSets, fault.blocks),
      message: `${particulars} ${CAUSES[cause].sentence}`.trim(),
      wordParts: { particulars },
      remedy: remedyOf(fault),
      rowCount: fault.rows,
      rows: fault.samples.map((sample) => ({
        ...findingRow(space, isAboutFields ? [] : (index ?? space.indexes[0]!).parts, sample),
        ...(fault.rowIds.length > 0 && {
          rowId: rowIdOf(sample.primaryKey ?? keyOf(space.indexes[0]!.parts, viewOf(sample.tuple)), sample.key),
        }),
      })),
      ...(kind === 'duplicate' && !identity && { groupCount: fault.events }),
      ...(fault.place && { inversionCount: fault.events }),
      ...(fault.file && { file: fault.file, offset: fault.offset }),
      ...(fault.rowIds.length > 0 && { rowIds: fault.rowIds }),
    };
    return { finding, fault };
  });
}

/** The words of a finding whose message opens with its cause's sentence. */
export const afterSentence = (cause: Cause, particulars = ''): { message: string; wordParts: WordParts } => ({
  message: `${CAUSES[cause].sentence} ${particulars}`.trim(),
  wordParts: { particulars },
});

/**
 * A finding that is not about rows. `identity` is what its id depends on besides its kind and cause. Users store ids,
 * so it never changes, and is never taken from a message.
 */
export function generalFinding(
  cause: Cause,
  identity: string,
  facts: Pick<Finding, 'message'> & Partial<Finding>,
): Finding {
  const { kind = kindOf(cause), message, remedy = remedyFor(cause, plainCircumstances(kind)), ...rest } = facts;
  return {
    id: shortId(kind, cause, identity),
    kind,
    severity: severityOf(cause, kind),
    cause,
    space: null,
    index: null,
    rules: [],
    blocksStartup: [],
    message,
    remedy,
    rowCount: 0,
    rows: [],
    wordParts: { particulars: message },
    ...rest,
  };
}

/** An instance that could not be opened. Only files at fault are damage; `code` is that of the error. */
export function unreadFinding(path: string | undefined, code: unknown, message: string): Finding {
  const kind = isHostFault(code) || code === 'REFUSED' || code === 'USAGE' ? 'unchecked' : 'damaged';
  // Histories know it by one id, whichever kind it is.
  const id = shortId('damaged', 'unreadable', '');
  return generalFinding('unreadable', '', { id, kind, message, ...(path !== undefined && { file: path, offset: 0 }) });
}

export function strayFindings(strays: readonly StrayFile[]): Finding[] {
  const causes = ['corrupted-log', 'orphan-file', 'cut-checkpoint', 'packed-file'] as const;
  return causes.flatMap((cause) => {
    const paths = strays.filter((stray) => stray.cause === cause).map(({ path }) => path);
    if (paths.length === 0) return [];
    const listed = `${paths.slice(0, 5).join(', ')}${paths.length > 5 ? `, and ${paths.length - 5} more` : ''}`;
    const words = afterSentence(cause, `See ${listed}.`);
    return [
      generalFinding(cause, cause === 'packed-file' ? '' : paths.map((path) => basename(path)).join(), {
        ...words,
        file: paths[0]!,
      }),
    ];
  });
}
