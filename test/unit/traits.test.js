import { readFileSync, readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { TRAITS } from '../../dist/src/rules/trait-table.js';
import { LATEST, isKnownRelease, isOlder, parseVersion } from '../../dist/src/rules/version.js';
import { fromRoot } from '../support/server.js';

const SOURCES = readdirSync(fromRoot('src'), { recursive: true })
  .filter((path) => path.endsWith('.ts'))
  .map((path) => ({ path, text: readFileSync(fromRoot('src', path), 'utf8') }));
const isTable = ({ path }) => /rules\/(trait-table|schema-steps|version)\.ts$/.test(path);

describe('the table of traits', () => {
  it('is the one place where code turns on the number of a release', () => {
    const naming = SOURCES.filter((source) => !isTable(source) && /'\d+\.\d+\.\d+'/.test(source.text));
    expect(naming.map(({ path }) => path)).toEqual([]);
  });

  it.each(Object.entries(TRAITS))('has %s in order, and the code uses it', (name, { firsts }) => {
    const releases = firsts.map(parseVersion);
    expect(releases.slice(1).every((release, i) => isOlder(releases[i], release))).toBe(true);
    expect(SOURCES.some(({ text }) => text.includes(`'${name}'`))).toBe(true);
  });

  it('has been reviewed for `latest`, and speaks for nothing after it', () => {
    const latest = parseVersion(LATEST);
    expect(isKnownRelease(latest)).toBe(true);
    expect(isKnownRelease({ ...latest, patch: latest.patch + 1 })).toBe(false);
    expect(isKnownRelease({ ...latest, minor: latest.minor + 1 })).toBe(false);
  });
});
