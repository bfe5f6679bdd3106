import type { IndexDescription, Inspection, SequenceDescription } from '../audit/inspect.js';
import type { LogInspection } from '../audit/lone-log.js';
import { formatVclock } from '../files/vclock.js';
import { isSystemId } from '../schema/model.js';
import { count, groupBy, sum } from '../util.js';
import { type Line, clip, formatBytes, table } from './terminal.js';

const MAX_RANGES_SHOWN = 20;
/** For each space. */
const MAX_EMPTYINGS_SHOWN = 5;

function* indexLines({ id, name, type, unique, parts, unchecked, tree }: IndexDescription): Generator<Line> {
  const describe = (part: IndexDescription['parts'][number]): string =>
    [
      part.name,
      part.type,
      part.collation,
      part.nullable && 'nullable',
      part.excludeNull && 'exclude_null',
      part.descending && 'desc',
    ]
      .filter(Boolean)
      .join(' ');
  yield `  index ${id} ${name}: ${unique ? 'unique ' : ''}${type} (${parts.map(describe).join(', ')})${unchecked ? `; ${unchecked}` : ''}`;
  if (!tree) return;
  yield `    tree ${tree.id}: ${count(tree.runs.length, 'run')}, ${count(tree.ranges.length, 'range')}, dumped up to ${tree.dumpLsn}`;
  for (const run of tree.runs) {
    const bloom = run.bloomGeneration ? `bloom generation ${run.bloomGeneration}` : 'no bloom';
    yield `    run ${run.id}: ${count(run.statements, 'statement')}, ${count(run.pages, 'page')}, ${formatBytes(run.bytes)}, ${bloom}`;
  }
  for (const { begin, end, runs } of tree.ranges.slice(0, MAX_RANGES_SHOWN)) {
    yield `    range ${clip(begin ?? '-inf')} .. ${clip(end ?? '+inf')}: ${runs.length > 0 ? `runs ${runs.join(', ')}` : 'empty'}`;
  }
  if (tree.ranges.length > MAX_RANGES_SHOWN)
    yield `    ... and ${tree.ranges.length - MAX_RANGES_SHOWN} more ranges (--json lists all)`;
}

function* sequenceLines({ id, name, step, min, max, cycle, value, next, feeds }: SequenceDescription): Generator<Line> {
  yield '';
  yield [
    `sequence ${id} ${name}: ${value === null ? 'unused' : `at ${value}`}, ${next === null ? 'run out' : `next ${next}`}`,
    'bold',
  ];
  yield `  step ${step}, min ${min}, max ${max}${cycle ? ', cycles' : ''}`;
  for (const { space, field } of feeds) yield `  feeds field ${field} of ${space}`;
}

const EMPTIED_WORDS = { drop: 'dropped', truncate: 'truncated', 'drop-primary-index': 'primary index dropped' };

/** A space that a job truncates every minute must not crowd out the one that was dropped. */
function* emptiedLines(emptied: Inspection['emptied']): Generator<Line> {
  if (emptied.length === 0) return;
  const latest = new Set(
    [...groupBy(emptied, ({ space }) => space).values()].flatMap((own) => own.slice(-MAX_EMPTYINGS_SHOWN)),
  );
  const shown = emptied.filter((own) => latest.has(own));
  yield '';
  yield ['Emptied in the logs; `dump --until POINT` gives the rows as they were just before', 'bold'];
  const cells = shown.map(({ space, spaceId, kind, time, point }) => [
    space,
    String(spaceId),
    EMPTIED_WORDS[kind],
    time ?? '-',
    point,
  ]);
  yield* table([['space', 'id', 'how', 'time', 'point'], ...cells], '  ');
  if (shown.length < emptied.length) yield `  ... and ${emptied.length - shown.length} earlier (--json lists all)`;
}

export function* inspectionLines(inspection: Inspection, withSystem: boolean): Generator<Line> {
  const { path, source, uuid, replicaSet, vclock, files, spaces, sequences, damage, notes } = inspection;
  yield [`${path}: Tarantool ${source}, vclock ${formatVclock(vclock)}`, 'bold'];
  yield `instance ${uuid}${replicaSet ? `, replica set ${replicaSet}` : ''}`;
  for (const note of notes) yield [`note: ${note}`, 'dim'];
  for (const { file, offset, message } of damage) yield [`damaged: ${file} at offset ${offset}: ${message}`, 'red'];
  yield '';
  const fileRows = files.map((file) => [
    file.path,
    file.format,
    file.version ?? '-',
    formatVclock(file.vclock ?? {}),
    formatBytes(file.bytes),
  ]);
  yield* table([['file', 'format', 'written by', 'vclock', 'size'], ...fileRows]);
  const shown = spaces.filter(({ id, name }) => withSystem || !isSystemId(id) || !name.startsWith('_'));
  for (const { id, name, engine, rows, format, indexes } of shown) {
    yield '';
    yield [`space ${id} ${name}: ${engine}${rows === null ? '' : `, ${count(rows, 'row')}`}`, 'bold'];
    if (format.length > 0)
      yield `  format: ${format.map((field) => `${field.name} ${field.type}${field.nullable ? '?' : ''}`).join(', ')}`;
    for (const index of indexes) yield* indexLines(index);
  }
  for (const sequence of sequences) yield* sequenceLines(sequence);
  yield* emptiedLines(inspection.emptied);
  if (shown.length < spaces.length)
    yield* ['', `${count(spaces.length - shown.length, 'system space')} not shown (--system shows them).`];
}

export function* logLines({
  path,
  version,
  uuid,
  vclock,
  lastVclock,
  ending,
  writes,
  damage,
}: LogInspection): Generator<Line> {
  yield [
    `${path}: a log of ${count(sum(writes.map(({ rows }) => rows)), 'row')}, written by ${version ?? 'a release before 1.7.4'}`,
    'bold',
  ];
  yield `instance ${uuid}, from vclock ${formatVclock(vclock)} to ${formatVclock(lastVclock)}`;
  if (ending !== 'marker')
    yield 'It has no end marker, which is normal for the last log of a running or killed server.';
  for (const { offset, message } of damage) yield [`damaged at offset ${offset}: ${message}`, 'red'];
  yield '';
  yield* table([
    ['space id', 'type', 'rows'],
    ...writes.map(({ spaceId, type, rows }) => [String(spaceId ?? '-'), type, String(rows)]),
  ]);
}
