/** A server's ICU collations, through `Intl.Collator`. */
import { getOrAdd } from '../util.js';
import { TailoredFold } from './tailored-fold.js';

/** A row of `_collation` of type ICU. Binary collations are the same as none. */
export interface Collation {
  id: number;
  name: string;
  locale: string;
  options: Record<string, string>;
}

export interface Collator {
  compare(a: string, b: string): number;
  /** Whether strings that compare equal are sure to be equal under the root locale at primary strength. */
  refinesRoot: boolean;
  /** Where that is not so, a fold of its own. It is made when first asked for. */
  tailoredFold(): TailoredFold;
  /** The root order at one of the first three strengths, with no other option. */
  isPlainRoot: boolean;
  /** What `Intl.Collator` cannot express, in words. */
  approximations: string[];
}

/** Languages whose standard order tailors nothing among the letters that `fold.ts` knows. */
const ROOT_LIKE = /^(en|ru|de|fr|it|pt|nl|id|ms|ga|sw|xh|zu)(-[A-Z]{2})?$/;
const KEYWORDS: Record<string, string> = { phonebook: 'phonebk', traditional: 'trad', dictionary: 'dict' };

/** ICU's `de_DE_u_co_phonebk`, `es__traditional` or `de@collation=phonebook` as a BCP 47 tag. */
function languageTag(locale: string): string | undefined {
  // English has no tailoring, whereas `und` would follow the machine's own locale.
  if (locale === '' || locale === 'root') return 'en';
  const tag = locale
    .replace(/(?:__|@collation=)(\w+)$/, (_, word: string) => `-u-co-${KEYWORDS[word] ?? word}`)
    .replaceAll('_', '-');
  try {
    return Intl.Collator.supportedLocalesOf(tag)[0];
  } catch {
    return undefined;
  }
}

/** An option in small letters, or `default`. */
const optionOf = ({ options }: Collation, name: string): string => options[name]?.toLowerCase() ?? 'default';

function sensitivityOf(collation: Collation): Intl.CollatorOptions['sensitivity'] {
  const strength = optionOf(collation, 'strength');
  const hasCaseLevel = optionOf(collation, 'case_level') === 'on';
  if (strength === 'primary') return hasCaseLevel ? 'case' : 'base';
  return strength === 'secondary' && !hasCaseLevel ? 'accent' : 'variant';
}

/** The options that `Intl.Collator` can express. */
function settingsOf(collation: Collation): Intl.CollatorOptions {
  const settings: Intl.CollatorOptions = { sensitivity: sensitivityOf(collation) };
  if (optionOf(collation, 'numeric_collation') === 'on') settings.numeric = true;
  const alternate = optionOf(collation, 'alternate_handling');
  if (alternate !== 'default') settings.ignorePunctuation = alternate === 'shifted';
  const caseFirst = optionOf(collation, 'case_first');
  if (caseFirst.endsWith('_first')) settings.caseFirst = caseFirst === 'upper_first' ? 'upper' : 'lower';
  return settings;
}

function build(collation: Collation): Collator {
  const { locale, options } = collation;
  const option = (name: string): string => optionOf(collation, name);
  const [strength, caseLevel] = [option('strength'), option('case_level') === 'on'];
  const tag = languageTag(locale);
  const settings = settingsOf(collation);
  const { compare } = new Intl.Collator(tag ?? 'en', settings);
  // Code points decide what all other levels leave equal; that also stands in for the quaternary level.
  const codePoints = (text: string): Buffer => Buffer.from(text.normalize('NFD'));
  const identical = (a: string, b: string): number => compare(a, b) || codePoints(a).compare(codePoints(b));
  const approximated = {
    [`locale ${locale} is unknown here, so the root order is used`]: tag === undefined,
    'quaternary strength is taken as identical': strength === 'quaternary',
    'secondary strength with a case level is taken as tertiary': strength === 'secondary' && caseLevel,
    'French accent order is not applied': option('french_collation') === 'on',
  };
  let fold: TailoredFold | undefined;
  return {
    tailoredFold: () =>
      (fold ??= new TailoredFold(
        new Intl.Collator(tag ?? 'en', { ...settings, sensitivity: 'base' }).compare,
        !/^(ja|ko)/.test(tag ?? ''),
      )),
    compare: strength === 'identical' || strength === 'quaternary' ? identical : compare,
    refinesRoot: ROOT_LIKE.test(tag ?? 'en') && !settings.numeric && !settings.ignorePunctuation,
    isPlainRoot:
      (locale === '' || locale === 'root') &&
      ['default', 'primary', 'secondary', 'tertiary'].includes(strength) &&
      Object.keys(options).every((name) => name === 'strength' || option(name) === 'default'),
    approximations: Object.keys(approximated).filter((text) => approximated[text]),
  };
}

function definitionOf({ locale, options }: Collation): string {
  const settings = Object.entries(options).map(([name, value]) => `${name}=${value.toLowerCase()}`);
  return [locale, ...settings.filter((setting) => !setting.endsWith('=default')).sort()].join();
}

/** A server keeps one collation for each definition, however many rows of `_collation` have it. */
export const sameCollation = (a: Collation | undefined, b: Collation | undefined): boolean =>
  a === b || (a !== undefined && b !== undefined && definitionOf(a) === definitionOf(b));

let rootCompare: Collator['compare'] | undefined;

/** The root order of base letters, which ignores case and accents. */
export const rootPrimaryOrder = (a: string, b: string): number =>
  (rootCompare ??= new Intl.Collator('en', { sensitivity: 'base' }).compare)(a, b);

const collators = new Map<string, Collator>();
const byIdentity = new WeakMap<Collation, Collator>();

export function collatorOf(collation: Collation): Collator {
  let collator = byIdentity.get(collation);
  if (!collator) {
    collator = getOrAdd(collators, definitionOf(collation), () => build(collation));
    byIdentity.set(collation, collator);
  }
  return collator;
}

/** The two ICU collations that every release ships. */
export const BUILT_IN_COLLATIONS: Record<string, Collation> = {
  unicode: { id: 1, name: 'unicode', locale: '', options: { strength: 'tertiary' } },
  unicode_ci: { id: 2, name: 'unicode_ci', locale: '', options: { strength: 'primary' } },
};
