import { usage } from '../errors.js';
import { didYouMean } from '../suggest.js';
import { LATEST, type Traits, type Version, formatVersion, newestPatchOf, parseVersion, traitsOf } from './version.js';

/** One way to compare and hash keys. Plain data, so that it crosses to worker threads. */
export interface RuleSet extends Traits {
  /** `source`, or a target as the user spelled it. */
  name: string;
  /** Absent for `rfc` and `java`, which no server runs. */
  release: Version | undefined;
}

const DEFAULT_TARGETS = ['rfc', 'latest'];

export const releaseRules = (name: string, release: Version): RuleSet => ({ name, release, ...traitsOf(release) });

export function requireVersion(text: string): Version {
  const version = parseVersion(text.trim().toLowerCase() === 'latest' ? LATEST : text.trim().replace(/\.[x*]$/i, ''));
  if (version && version.major >= 1) return version;
  throw usage(`"${text}" is not a Tarantool version such as 2.11.5.${didYouMean(text, ['latest', 'rfc', 'java'])}`);
}

/** The rules of a release, or of `latest`, `rfc` or `java`. A series such as 2.11 means its newest patch. */
export function ruleSet(name: string): RuleSet {
  const word = name.trim().toLowerCase();
  if (word !== 'rfc' && word !== 'java') {
    const release = requireVersion(name);
    const isSeries = /^\D*\d+\.\d+(\.[x*])?$/.test(word);
    return releaseRules(name, isSeries ? { ...release, patch: newestPatchOf(release) ?? 0 } : release);
  }
  return {
    ...ruleSet('latest'),
    name,
    release: undefined,
    hash: 'ideal',
    doublePart: word,
    roundsDoubleForDecimal: false,
  };
}

/** A `RuleSubset` has one bit for each. */
const MAX_TARGETS = 20;

export function targetRules(names: readonly string[] | undefined): RuleSet[] {
  if (names && names.length > MAX_TARGETS) throw usage(`give at most ${MAX_TARGETS} targets`);
  return [...new Set(names?.length ? names : DEFAULT_TARGETS)].map(ruleSet);
}

/** By the name of each rule set that a server runs, its release. */
export const releasesByName = (ruleSets: readonly RuleSet[]): Record<string, string> =>
  Object.fromEntries(ruleSets.flatMap(({ name, release }) => (release ? [[name, formatVersion(release)]] : [])));
