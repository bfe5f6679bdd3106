import { ONE_OF_EACH_RULES } from './version.js';
import { usage } from '../errors.js';
import { parseLiteral } from '../msgpack/literal.js';
import { Writer } from '../msgpack/writer.js';
import { didYouMean } from '../suggest.js';
import { BUILT_IN_COLLATIONS } from './collation.js';
import { type KeyPart, compareKeys } from './compare.js';
import { fits, isComparable, requireType } from './field-types.js';
import { keyHash } from './hash.js';
import { releaseRules, requireVersion, targetRules } from './rule-sets.js';

export interface ExplainOptions {
  type: string;
  targets?: string[] | undefined;
  /** Adds a rule set named `source`. */
  source?: string | undefined;
  collation?: string | undefined;
}

export interface Explanation {
  type: string;
  values: {
    input: string;
    hex: string;
    /** `rank` counts the given values that sort strictly below. `hash` is null where it needs ICU's sort keys. */
    rules: Record<string, { rank: number; hash: number | null; fits: boolean }>;
  }[];
}

/** The old rules, the old casting rules and the three corrected sets. */
const EVERY_RULE_SET = [...ONE_OF_EACH_RULES, 'rfc', 'java'];

/** How each rule set orders and hashes some values in an index part. */
export function explain(inputs: string[], options: ExplainOptions): Explanation {
  const type = requireType(options.type);
  if (!isComparable(type)) throw usage(`no index can compare values of type ${type}`);
  const names = Object.keys(BUILT_IN_COLLATIONS);
  if (options.collation !== undefined && !names.includes(options.collation)) {
    throw usage(`the collation must be ${names.join(' or ')}.${didYouMean(options.collation, names)}`);
  }
  const parts: KeyPart[] = [{ type, collation: BUILT_IN_COLLATIONS[options.collation ?? ''] }];
  const source = options.source === undefined ? [] : [releaseRules('source', requireVersion(options.source))];
  const ruleSets = [...source, ...targetRules(options.targets ?? (source.length > 0 ? undefined : EVERY_RULE_SET))];

  const values = inputs.map((input) => {
    const bytes = parseLiteral(input);
    const held = ruleSets.map((under) => bytes[0] === 0xc0 || fits(type, under, bytes, 0));
    if (!held.includes(true)) throw usage(`"${input}" (hex:${bytes.toString('hex')}) is not a value of type ${type}`);
    return { input, bytes, held, key: new Writer().array(1).raw(bytes).take() };
  });
  return {
    type,
    values: values.map(({ input, bytes, held, key }) => {
      const under = ruleSets.map((set, i) => {
        const rank = values.filter((other) => compareKeys(parts, set, other.key, key) < 0).length;
        return [
          set.name,
          { rank, hash: parts[0]!.collation ? null : keyHash(parts, set, key), fits: held[i]! },
        ] as const;
      });
      return { input, hex: bytes.toString('hex'), rules: Object.fromEntries(under) };
    }),
  };
}
