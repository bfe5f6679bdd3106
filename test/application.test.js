// Each kind of script runs through a real application, with kills and a change of leader; see application/driver.lua.
// With $VSHARD, a folder that holds vshard/, buckets move meanwhile. SPACECHECK_SEED picks another seed.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { audit } from '../dist/src/index.js';
import { BIN } from './support/cli.js';
import { errorsOf } from './support/compare.js';
import { needReleases } from './support/releases.js';
import { RELEASES, VSHARD, fromRoot, hasOldRules, isAtLeast, luaEnv, scratch, serverOf } from './support/server.js';
import { eachInTiers } from './support/tiers.js';

const SEED = Number(process.env.SPACECHECK_SEED ?? 1);
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, i) => first + i);
const [HOT, FIXED, MOVING] = [range(1, 3), range(4, 300), range(1001, 4300)];
const FIELDS = ['id', 'bucket_id', 'code', 'price', 'tag', 'balance', 'note', 'serial', 'amount', 'expires'];

/** The type that a field ends with, and its value in the row with this id; see `row` in application/clients.lua. */
const NEW_FORMS = {
  amount: { type: 'decimal', of: (id) => ((id % 40) + (id % 37)) / 100 },
  expires: { type: 'unsigned', of: (id) => 20250000 + id },
  other: { type: 'unsigned', of: (id) => id },
};

const KINDS = [
  { kind: 'cast', field: 'note', change: 'accounts.note=unsigned --cast' },
  { kind: 'unique cast', field: 'code', change: 'accounts.code=unsigned --cast' },
  { kind: 'dates', field: 'expires', change: 'accounts.expires=unsigned --cast' },
  { kind: 'money', field: 'amount', change: 'accounts.amount=decimal --convert' },
  { kind: 'rebuild', field: 'none', change: 'accounts.price=scalar --collation accounts.tag=unicode_ci' },
  { kind: 'repair', field: 'none', change: '--keep first' },
  // The application assigns buckets itself, so a cast id leaves each row in the right one.
  { kind: 'key', field: 'id', change: 'accounts.id=unsigned --cast --allow-sharding-key' },
];

/** One script that runs beside the application, and one that needs it stopped. */
const QUICK_KINDS = { memtx: 'dates', vinyl: 'key' };

const SETUPS = RELEASES.flatMap((version) =>
  ['memtx', 'vinyl', ...(isAtLeast(version, '2.11.0') ? ['memtx with MVCC'] : [])].map((engine) => ({
    version,
    engine,
  })),
);

if (!VSHARD) console.warn('No buckets move in application.test.js, because $VSHARD is not set');

/** The replica equals its primary, and each server has the one space, with whole indexes and the field's new type. */
function expectChangedAlike(servers, field) {
  const { a1, a2 } = servers;
  expect(a2).toEqual(a1);
  expect(a1).toMatchObject({ last_balance: 777, is_same_object: true });
  for (const { rows, entries, missed, spaces, format } of Object.values(servers)) {
    expect([entries, missed, spaces]).toEqual([Array(6).fill(rows.length), Array(6).fill(0), ['accounts']]);
    const at = FIELDS.indexOf(field);
    const { type, of } = NEW_FORMS[field] ?? NEW_FORMS.other;
    // JSON has a decimal as a string.
    const isWrong = (row) => !(Math.abs((type === 'decimal' ? Number(row[at]) : row[at]) - of(Number(row[0]))) < 1e-12);
    if (at >= 0) expect([format[at].type, rows.filter(isWrong)]).toEqual([type, []]);
  }
}

/** Each row is there once, with a balance that the clients' acknowledged and unanswered writes allow. */
function expectEveryWrite({ servers: { a1, b1 }, possible, increments }) {
  const rows = [...a1.rows, ...(b1?.rows ?? [])];
  const balances = new Map(rows.map((row) => [Number(row[0]), row[5]]));
  const written = Object.keys(possible).map(Number);
  const others = rows.map(([id]) => Number(id)).filter((id) => !written.includes(id));
  expect(others.sort((a, b) => a - b)).toEqual([...HOT, ...FIXED, ...MOVING]);
  for (const id of written) expect(possible[id], `row ${id}`).toContain(balances.get(id) ?? false);
  for (const id of HOT) {
    const { acknowledged: sure = 0, unanswered = 0 } = increments[id - 1];
    expect(range(sure, sure + unanswered), `row ${id}`).toContain(balances.get(id));
  }
}

describe.each(SETUPS)('an application on $version with $engine', ({ version, engine }) => {
  needReleases(version);
  const isPossible = { repair: hasOldRules(version), money: isAtLeast(version, '2.3.1') };
  const kinds = KINDS.filter(({ kind }) => isPossible[kind] ?? true);
  const isQuick = ({ kind }) => kind === QUICK_KINDS[engine];

  eachInTiers(kinds, isQuick)('loses no acknowledged write to a script: $kind', async ({ kind, field, change }) => {
    const [server, home] = [serverOf(version), scratch()];
    const run = {
      seed: SEED + kinds.findIndex((own) => own.kind === kind),
      server: server.binary,
      home,
      engine: engine.split(' ')[0],
      priceType: isAtLeast(version, '2.3.1') ? 'double' : 'number',
      command: `'${process.execPath}' '${BIN}' ${kind === 'repair' ? 'repair' : 'alter'}`,
      kind,
      field,
      change,
    };
    const env = {
      ...luaEnv,
      LUA_PATH: `${fromRoot('test/application/?.lua')};${VSHARD ? `${VSHARD}/?.lua;${VSHARD}/?/init.lua;` : ''}${luaEnv.LUA_PATH}`,
      ...(engine.includes('MVCC') && { MVCC: 'on' }),
    };
    const { status, stdout, stderr } = server.file(fromRoot('test/application/driver.lua'), [JSON.stringify(run)], {
      timeout: 240_000,
      env,
    });
    expect(status, stderr).toBe(0);
    const outcome = JSON.parse(stdout);
    const { needsStop, events, faults, servers, acknowledged } = outcome;
    const defersDeletes = engine === 'vinyl' && !isAtLeast(version, '2.10.0');
    expect(needsStop).toBe(
      ['key', 'money'].includes(kind) || (['unique cast', 'dates'].includes(kind) && defersDeletes),
    );
    expect([faults, events]).toEqual([[], expect.arrayContaining(['killed at a step', 'leader changed'])]);
    expect(acknowledged).toBeGreaterThan(20);

    expectChangedAlike(servers, field);
    expectEveryWrite(outcome);
    if (kind === 'repair')
      expect(readFileSync(join(home, 'scripts/a/quarantine.jsonl'), 'utf8').match(/(?<="primaryKey":"\[)\d+/g)).toEqual(
        ['5101', '5102'],
      );
    for (const name of Object.keys(servers))
      expect(errorsOf(await audit(join(home, name), { targets: [version] })), name).toEqual([]);
  });
});
