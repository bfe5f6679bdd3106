/** Writes a plan as data, followed by the fixed Lua that carries it out. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SpacecheckError } from '../../errors.js';
import { writeAtomically } from '../../files/user-files.js';
import { formatVclock } from '../../files/vclock.js';
import { packageFile } from '../../package-file.js';
import { since } from '../../rules/version.js';
import { keyOf } from '../../schema/keys.js';
import { MIB } from '../../scratch/budget.js';
import { eachLiveRow } from '../../storage/rows.js';
import { shortId, sum } from '../../util.js';
import type { Draft } from '../draft.js';
import { QUARANTINE_NAME, quarantineLines } from '../quarantine.js';
import { Steps } from './steps.js';

/** The rows go into the server's Lua heap twice over, as hex. */
const MAX_ROW_BYTES = 8 * MIB;

/** Every byte but letters, digits and a few marks is a decimal escape, so no name can end the string. */
const quote = (text: string): string =>
  `"${Buffer.from(text)
    .toString('latin1')
    .replace(/[^\w .:-]/g, (byte) => `\\${String(byte.charCodeAt(0)).padStart(3, '0')}`)}"`;

type Value = string | number | boolean | Buffer | undefined | Value[] | { [key: string]: Value };

function literal(value: Value, indent = ''): string {
  if (typeof value === 'string') return quote(value);
  if (Buffer.isBuffer(value)) return `"${value.toString('hex')}"`;
  if (typeof value !== 'object') return String(value);
  const inner = `${indent}    `;
  const items = Object.entries(value).filter(([, item]) => item !== undefined);
  return `{\n${items.map(([key, item]) => `${inner}${Array.isArray(value) ? '' : `${key} = `}${literal(item, inner)},\n`).join('')}${indent}}`;
}

/** Works out the steps, which may add blockers, notes and new index ids to the plan. */
export function planScript(draft: Draft): Steps[] {
  if (!draft.server) return [];
  if (!since(draft.server.release!, '1.10.0'))
    draft.refuse('needs-out', 'Scripts are written only for 1.10 and later.', 'Use --out.');
  const changes = [...draft.changes.values()];
  const bytes = sum(
    changes.map(
      ({ counts, removals }) => counts.rewrittenBytes + sum([...removals.values()].map(({ tuple }) => tuple.length)),
    ),
  );
  if (bytes > MAX_ROW_BYTES)
    draft.refuse(
      'needs-out',
      `The rows to change are more than the ${MAX_ROW_BYTES / MIB} MiB that a script carries.`,
      'Use --out.',
    );
  for (const { before, dependents } of changes) {
    const key = dependents.find(({ kind }) => kind === 'foreign key');
    if (key)
      draft.refuse(
        'needs-out',
        `A server does not let go of ${key.field} while foreign key ${key.name} stands.`,
        'Use --out.',
        before.space,
      );
  }
  if (draft.targetOnly.length > 0)
    draft.notes.push(`Run the script after the upgrade: it refuses a server older than ${draft.server.name}.`);
  return changes.map((change) => new Steps(draft, change).plan());
}

/** For each space, `key:row:new key:new row` in hex for each row that changes; the last two are empty for a removal. */
async function corrections(draft: Draft): Promise<Map<number, string[]>> {
  const changes = [...draft.changes.values()].filter((change) => change.changesRows);
  const lists = new Map(
    changes.map((change) => [
      change.before.space.id,
      { change, transform: change.transformer(), removed: [] as string[], rewritten: [] as string[] },
    ]),
  );
  await eachLiveRow(
    draft.instance,
    changes.map(({ before }) => before.space),
    (id, original) => {
      const { change, transform, removed, rewritten } = lists.get(id)!;
      const tuple = transform(original);
      if (tuple === original) return;
      const { parts } = change.before.space.indexes[0]!;
      const fields = [original, tuple].flatMap((view) =>
        view ? [keyOf(parts, view), view.copy()].map((bytes) => bytes.toString('hex')) : ['', ''],
      );
      (tuple ? rewritten : removed).push(fields.join(':'));
    },
  );
  // Removals come first, to free the keys that the rewritten rows will take.
  return new Map([...lists].map(([id, { removed, rewritten }]) => [id, [...removed.sort(), ...rewritten.sort()]]));
}

/** Returns the quarantine file, if rows are removed. It is on disk before a script that removes them exists. */
export async function writeScript(draft: Draft, allSteps: Steps[], path: string): Promise<string | null> {
  const { instance, server } = draft;
  const mode = instance.files.snapshot.mode & 0o666;
  const rows = await corrections(draft);
  const spaces = allSteps.map(({ change: { before, after }, initial, list }) => ({
    id: before.space.id,
    name: before.space.name,
    state: initial,
    steps: list.map((step) => ({ ...step })),
    ...(list[0]?.action === 'copy_out' && {
      copy: {
        space: after.spaceRow,
        indexes: after.space.indexes.filter(({ unchecked }) => !unchecked).map((index) => after.rowOf(index)),
      },
    }),
    corrections: (rows.get(before.space.id) ?? []).join(' '),
  }));
  const { major, minor, patch } = server!.release!;
  const id = shortId(instance.files.snapshot.instance, formatVclock(instance.vclock), literal(spaces));
  const plan = { id, oldest_release: server === instance.source ? undefined : [major, minor, patch], spaces };

  const removed = [...quarantineLines(draft)].join('');
  const quarantine = removed === '' ? null : join(dirname(path), QUARANTINE_NAME);
  if (quarantine && existsSync(quarantine) && !['', removed].includes(readFileSync(quarantine, 'utf8'))) {
    throw new SpacecheckError(
      'REFUSED',
      `${quarantine} holds the rows of another repair; write this script into another directory`,
    );
  }
  if (quarantine) writeAtomically(quarantine, [removed], mode);
  const runtime = readFileSync(packageFile('lua/apply-plan.lua'), 'utf8');
  writeAtomically(
    path,
    [
      `-- Written by spacecheck ${draft.command}. Run it on the primary, with dofile() in its console.\n`,
      `local plan = ${literal(plan)}\n\n`,
      runtime,
    ],
    mode,
  );
  return quarantine;
}
