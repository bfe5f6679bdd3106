// "Can we upgrade?" against what real servers did with fixtures/upgrades, and each remedy carried out.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { audit, repair } from '../dist/src/index.js';
import { answersFor } from './support/recorded.js';
import { skipWithout } from './support/releases.js';
import { fromRoot, scratch, serverOf } from './support/server.js';
import { longUnless } from './support/tiers.js';

const CASES = readdirSync(fromRoot('fixtures/upgrades')).map((name) => {
  const home = fromRoot('fixtures/upgrades', name);
  const { servers, writtenBy, needsServer } = JSON.parse(readFileSync(join(home, 'observed.json'), 'utf8'));
  const newer = Object.keys(servers).filter((version) => version !== writtenBy);
  const check = existsSync(join(home, 'check.lua')) ? readFileSync(join(home, 'check.lua'), 'utf8') : '';
  return {
    name,
    data: join(home, 'data'),
    servers,
    writtenBy,
    needsServer,
    check,
    targets: newer.length > 0 ? newer : [writtenBy],
  };
});

function expectAgreement({ findings }, rule, seen, sourceRows) {
  const own = findings.filter(({ rules }) => rules.length === 0 || rules.includes(rule));
  const errors = own.filter(({ severity }) => severity === 'error');
  const blocks = errors.some(({ blocksStartup }) => blocksStartup.includes(rule));
  // A running server's files can look like ones that do not start, so a warning will do for the source.
  if (!seen.starts) return expect(blocks || (rule === 'source' && own.length > 0), `${rule}: ${seen.error}`).toBe(true);
  expect(blocks, `${rule} starts`).toBe(false);
  // The source has run with its schema, so a failure to upgrade or to use it need only be reported for the targets.
  if (rule === 'source' && (seen.upgradeError ?? seen.useError)) return;
  if (seen.upgradeError || (sourceRows && JSON.stringify(seen.rows) !== JSON.stringify(sourceRows)))
    expect(errors, rule).not.toEqual([]);
  else if (seen.useError) expect(own, `${rule}: ${seen.useError}`).not.toEqual([]);
  else expect(errors, rule).toEqual([]);
}

describe('the model', () => {
  it.each(CASES)(
    'agrees with the servers on $name, or says that it does not know',
    async ({ data, servers, writtenBy, needsServer, targets }) => {
      const [instance] = (await audit(data, { targets })).instances;
      if (needsServer && instance.skipped.length > 0)
        return expect(instance.skipped).toContainEqual(
          expect.objectContaining({ reason: expect.stringContaining('--server') }),
        );
      for (const rule of ['source', ...targets])
        expectAgreement(instance, rule, servers[rule] ?? servers[writtenBy], servers[writtenBy].rows);
      if (instance.findings.length === 0) expect(instance.skipped).toEqual([]);
    },
  );
});

// The sample is enough for all but damaged files, which the model knows.
describe('a rehearsal on the oldest and the newest release at hand', () => {
  for (const [i, { name, data, servers, writtenBy, targets }] of CASES.entries())
    it(`agrees with what was seen of ${name}`, longUnless(i % 6 === 0), async (context) => {
      const versions = Object.keys(servers).filter(serverOf);
      if (versions.length === 0) skipWithout(context, ...Object.keys(servers));
      for (const rehearse of ['schema', 'full']) {
        const version = rehearse === 'full' ? versions[0] : versions.at(-1);
        const [instance] = (await audit(data, { targets, rehearse, servers: [serverOf(version).binary] })).instances;
        expectAgreement(
          instance,
          version === writtenBy ? 'source' : version,
          servers[version],
          servers[writtenBy].rows,
        );
        expect(instance.rehearsals).toMatchObject([{ mode: rehearse }]);
        expect(instance.notes.join()).not.toContain('The model expected');
      }
    });
});

/** Upgrades, uses every view and row, and prints how many rows there are. */
const use = (after, check) => `if box.info.synchro then box.ctl.promote() end box.schema.upgrade() ${after}
  pcall(box.execute, 'SET SESSION "sql_seq_scan" = true') local rows = 0
  for _, def in box.space._space:pairs(512, {iterator = 'GE'}) do local s = box.space[def[1]]
    if def[6].view then assert(box.execute('SELECT * FROM "' .. s.name .. '"'))
    elseif s.index[0] then rows = rows + s:count() for _, t in ipairs(s:select({}, {limit = 9})) do s:replace(t) end end
  end io.stdout:write(rows) ${check}`;

/** Where the cure changes what the application may do, or is for a person to choose. */
const CHANGES_MEANING = ['sql-fk-cascade@2.6.0'];
const DECISIONS = [
  'backup-without-vylog@2.6.0',
  'expelled-replica@3.8.0',
  'ext-decimal-garbage@2.6.0',
  'log-gap@2.6.0',
  'sql-fk-orphan@2.6.0',
  'uuid-from-hash@2.11.5',
];
const WARNINGS = ['sql-fk-own-parent@2.6.0'];

describe('the remedy', () => {
  const faulty = CASES.filter(
    ({ name, servers, needsServer }) =>
      (!needsServer || name.startsWith('upgrade-')) &&
      !WARNINGS.includes(name) &&
      Object.values(servers).some((seen) => !seen.starts || seen.upgradeError || seen.useError),
  );
  it.each(faulty)('for $name works', async ({ name, data, writtenBy, targets, check }) => {
    const witness = answersFor(`remedy-${name}`, data);
    const target = name.startsWith('format-default') ? targets[0] : targets.at(-1);
    const [{ findings, spaces }] = (await audit(data, { targets: [target] })).instances;
    const rows = String(spaces.filter(({ id }) => id >= 512).reduce((total, space) => total + space.rows, 0));
    const out = join(scratch(), 'out');
    const plan = await repair(data, { targets: [target], out, allowReplicas: true });
    const statements = findings.flatMap((finding) => finding.statements ?? []);
    if (DECISIONS.includes(name)) return expect(plan.verdict).toBe('blocked');
    const lua = CHANGES_MEANING.includes(name) ? '' : check;
    if (plan.verdict === 'done')
      expect(witness.ask(target, out, use('', plan.remaining.length > 0 ? '' : lua))).toBe(rows);
    else expect(statements).not.toEqual([]);
    if (statements.length === 0) return;
    const [before, after] = ['before', 'after'].map((when) => statements.flatMap((own) => own[when]).join('\n'));
    expect(witness.askInTurn(data, [writtenBy, before], [target, use(after, lua)])).toBe(rows);
  });
});
