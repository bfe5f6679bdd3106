// Expected values are what real servers did with the same files; see fixtures/README.md.
import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { audit } from '../dist/src/index.js';
import { CASES, corpus, observed } from './support/cli.js';
import { compareLosses, dumpHex, errorsOf, rowsOf } from './support/compare.js';
import { longUnless } from './support/tiers.js';

const TARGET = '3.8.0';
const sorted = (groups) => groups.map((group) => group.toSorted()).sort();
const timeless = (report) => ({ ...report, checkedAt: '' });

describe.each(CASES)('%s', (name) => {
  const { spaces, duplicates, afterRestart, writtenBy } = observed(name);

  it("has the server's rows, byte for byte", async () => {
    for (const [space, { sha256 }] of Object.entries(spaces)) {
      expect(
        createHash('sha256')
          .update((await dumpHex(corpus(name), space)).sort().join('\n'))
          .digest('hex'),
      ).toBe(sha256);
    }
  });

  it("has the servers' duplicates, lost rows and refusals to start", async () => {
    const report = await audit(corpus(name), { targets: [TARGET], maxRows: 0 });
    const errors = errorsOf(report);
    expect(errors.some(({ blocksStartup }) => blocksStartup.includes(TARGET))).toBe(!afterRestart[TARGET].starts);
    // One of the clean scenarios holds every kind of number in one index, floats and decimals too.
    const causes = new Set(report.instances[0].findings.map(({ cause }) => cause));
    const sound = name.startsWith('clean-wide') ? ['warnings', 'mixed-numbers', 'raw-hash'] : ['clean'];
    if (name.includes('clean')) expect([report.verdict, ...causes]).toEqual(sound);
    for (const place of Object.keys(afterRestart[writtenBy].indexes)) {
      const own = errors.filter(({ space, index }) => `${space}.${index}` === place);
      const groups = own.filter(({ kind, rules }) => kind === 'duplicate' && rules.includes(TARGET));
      expect(sorted(groups.map((group) => rowsOf([group])))).toEqual(sorted(duplicates[TARGET][place] ?? []));
      const twins = [TARGET, writtenBy].flatMap((version) => duplicates[version][place] ?? []).flat();
      for (const [rule, version] of [
        ['source', writtenBy],
        [TARGET, TARGET],
      ]) {
        const { missed } = afterRestart[version].indexes?.[place] ?? {};
        const findings = own.filter(({ rules }) => rules.includes(rule));
        if (!missed) continue;
        expect([...compareLosses(place, findings, missed, twins)]).toEqual([]);
        if (twins.length === 0) expect(findings.length > 0, `${place} under ${rule}`).toBe(missed.length > 0);
      }
    }
  });

  it(
    'gives one report on one thread or three, in memory or spilled',
    longUnless(CASES.indexOf(name) % 6 === 0),
    async () => {
      const options = { maxRows: 2, maxGroups: 2, targets: ['rfc', 'java', 'latest'], memoryLimit: 2 ** 30 };
      const expected = timeless(await audit(corpus(name), { ...options, jobs: 1 }));
      expect(timeless(await audit(corpus(name), { ...options, jobs: 3 }))).toEqual(expected);
      expect(
        timeless(await audit(corpus(name), { ...options, jobs: 1, shares: { scratchBytes: 0, sortBytes: 0 } })),
      ).toEqual(expected);
    },
  );
});
