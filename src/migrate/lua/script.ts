/** Writes a plan as data, followed by the fixed Lua of lua/script that carries it out. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SpacecheckError } from '../../errors.js';
import { escapeControls } from '../../escape.js';
import { writeAtomically } from '../../files/user-files.js';
import { formatVclock } from '../../files/vclock.js';
import * as mp from '../../msgpack/cursor.js';
import { ANY } from '../../msgpack/path.js';
import { viewOf } from '../../msgpack/tuple.js';
import { luaSource } from '../../package-file.js';
import { type FieldType, holdsKind, isFixedPoint } from '../../rules/field-types.js';
import { ruleSet } from '../../rules/rule-sets.js';
import { keyOf } from '../../schema/keys.js';
import { type Space, placeName } from '../../schema/model.js';
import type { Recoding } from '../../schema/rewrite.js';
import { shortId } from '../../util.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import { QUARANTINE_NAME, lineStartOf, quarantineLines } from '../quarantine.js';
import { COMPARED_ROWS, type Job, changesKey, dependsOnRows } from './jobs.js';
import { type LuaValue, luaLiteral } from './literal.js';
import { stateOf } from './steps.js';

const RUNTIME = [
  'msgpack',
  'numbers',
  'convert',
  'server',
  'watch',
  'objects',
  'in-place',
  'shadow',
  'quarantine',
  'belongings',
  'copy',
  'main',
];
const EXACT = ruleSet('rfc');

/** The kind of value that a conversion to the type makes. */
function familyOf(type: FieldType): string {
  if (type === 'double') return 'float64';
  if (type === 'varbinary') return 'binary';
  if (isFixedPoint(type)) return 'decimal';
  return type !== 'number' && type !== 'scalar' && holdsKind(type, mp.UINT, EXACT) ? 'integer' : type;
}

export function luaRule(space: Space, recoding: Recoding): LuaValue {
  const { field, path, to, type, unit } = recoding;
  const family = familyOf(type);
  const numbers = ['integer', 'float32', 'float64', 'decimal'];
  const scalars = [...numbers, 'string', 'binary', 'boolean', 'uuid', 'datetime'];
  const kept = {
    number: numbers,
    scalar: scalars,
    any: [...scalars, 'array', 'map', 'extension'],
    interval: ['extension'],
  }[family] ?? [family];
  return {
    name: `${space.name}.${placeName(space, recoding)}`,
    path: [field, ...path].map((step) => (step === ANY ? true : typeof step === 'number' ? step + 1 : step)),
    to,
    type,
    unit,
    ...(to !== 'ordinary' && { family, keeps: Object.fromEntries(kept.map((name) => [name, true])) }),
  };
}

/** For each row to remove, in hex: what it is known by, the start of its line in the quarantine, the row, its twin, and their index. */
function removalsOf(draft: Draft, change: SpaceChange): string {
  const { space } = change.before;
  return [...change.removals.values()]
    .map((removal) => {
      const [key, keptKey] = [removal.tuple, removal.kept].map((tuple) =>
        keyOf(space.indexes[0]!.parts, viewOf(tuple)),
      );
      const parts = [
        key!.equals(keptKey!) ? removal.tuple : key!,
        Buffer.from(lineStartOf(draft, space, removal)),
        removal.tuple,
        removal.kept,
        Buffer.from(removal.index),
      ];
      return parts.map((part) => part.toString('hex')).join(' ');
    })
    .join(',');
}

/** The views that read these spaces, and those that read them in turn, in the order in which they were made. */
function viewsOver({ instance }: Draft, changes: SpaceChange[]): number[] {
  const ids = changes.map(({ before }) => before.space.id);
  for (const id of ids) {
    for (const { name } of instance.dependents.all.filter(({ kind, spaceId }) => kind === 'view' && spaceId === id)) {
      const view = instance.spaces.find((space) => space.name === name)!;
      if (!ids.includes(view.id)) ids.push(view.id);
    }
  }
  return ids.slice(changes.length).sort((a, b) => a - b);
}

function jobAsLua(draft: Draft, job: Job): LuaValue {
  const identity = ({ before: { space, spaceRow, indexRows } }: SpaceChange) => ({
    id: space.id,
    name: space.name,
    state: stateOf(spaceRow, indexRows),
  });
  const common = {
    kind: job.kind,
    depends_on_rows: job.changes.some((change) => dependsOnRows(change, job.kind === 'copy')),
  };
  if (job.kind === 'in_place')
    return { ...common, spaces: job.changes.map(identity), builds: job.builds, pauses: job.pauses, steps: job.steps };
  const spaces = job.changes.map((change) => ({
    ...identity(change),
    rows: draft.input.spaces.get(change.before.space.id)?.rows ?? 0,
    rules: change.recodings
      .filter(({ to }) => to !== 'checked')
      .map((recoding) => luaRule(change.after.space, recoding)),
    changes_key: changesKey(change),
    space: change.after.spaceRow,
    bare: change.after.bareSpaceRow,
    indexes: change.after.indexRows,
    removals: removalsOf(draft, change),
  }));
  return { ...common, has_sql_keys: job.hasSqlKeys, views: viewsOver(draft, job.changes), spaces };
}

/** What the rows of `_space` and `_index` in the plan mean, for whoever reviews the script. */
function summaryOf({ changes }: Draft): string[] {
  return [...changes.values()].flatMap((change) => {
    const { name, format, indexes, rowsQuarantined } = change.describe();
    const typed = (list: typeof format): string =>
      list.map(({ field, from, to }) => ` ${field}: ${from} -> ${to};`).join('');
    return [
      `${name}:${typed(format)}${rowsQuarantined > 0 ? ` rows to remove: ${rowsQuarantined}` : ''}`,
      ...indexes
        .filter(({ action }) => action !== 'untouched')
        .map((index) => `  index ${index.name} is ${index.action}:${typed(index.parts)} ${index.reason}`),
    ];
  });
}

export function scriptText(draft: Draft, allJobs: Job[]): string {
  const { instance, server } = draft;
  const jobs = allJobs.map((job) => jobAsLua(draft, job));
  const { major, minor, patch } = server!.release!;
  const id = shortId(instance.files.snapshot.instance, formatVclock(instance.vclock), luaLiteral(jobs));
  const plan = {
    id,
    oldest_release: server === instance.source ? undefined : [major, minor, patch],
    compared_rows: COMPARED_ROWS,
    jobs,
  };
  const heading = [
    `Written by spacecheck ${draft.command}. In the console of the primary:`,
    "  dofile('THIS FILE')             runs it, or finishes it after a crash",
    "  loadfile('THIS FILE')('undo')   puts back what a crash left halfway",
    '',
    ...summaryOf(draft),
  ];
  const comments = heading.map((line) => `-- ${escapeControls(line)}`.trimEnd()).join('\n');
  return `${comments}\nlocal plan = ${luaLiteral(plan)}\n\n${luaSource('bytes', ...RUNTIME.map((name) => `script/${name}`))}`;
}

/** Returns the quarantine file, if rows are removed. It is on disk before a script that removes them exists. */
export function writeScript(draft: Draft, text: string, path: string): string | null {
  const mode = draft.origin.files.snapshot.mode & 0o666;
  const removed = [...quarantineLines(draft)].join('');
  const quarantine = removed === '' ? null : join(dirname(path), QUARANTINE_NAME);
  if (quarantine && existsSync(quarantine) && !['', removed].includes(readFileSync(quarantine, 'utf8')))
    throw new SpacecheckError(
      'REFUSED',
      `${quarantine} holds the rows of another repair; write this script into another directory`,
    );
  if (quarantine) writeAtomically(quarantine, [removed], mode);
  writeAtomically(path, [text], mode);
  return quarantine;
}
