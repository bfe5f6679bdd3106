import type { Explanation } from '../rules/explain.js';
import { getOrAdd } from '../util.js';
import { type Line, clip, table } from './terminal.js';

export function* explanationLines({ type, values }: Explanation): Generator<Line> {
  yield* table([['value', 'bytes'], ...values.map(({ input, hex }) => [clip(input), clip(hex)])]);
  for (const name of Object.keys(values[0]?.rules ?? {})) {
    const under = values.map(({ input, rules }) => ({ input: clip(input), ...rules[name]! }));
    const ranks = new Map<number, typeof under>();
    for (const value of under.toSorted((a, b) => a.rank - b.rank)) getOrAdd(ranks, value.rank, () => []).push(value);
    const classes = [...ranks.values()];
    yield '';
    yield [`${name}: ${classes.map((equal) => equal.map(({ input }) => input).join(' = ')).join(' < ')}`, 'bold'];
    const hashText = (hash: number | null): string =>
      hash === null ? 'needs ICU' : (hash >>> 0).toString(16).padStart(8, '0');
    yield* table(
      under.map(({ input, hash, fits }) => [input, `hash ${hashText(hash)}`, fits ? '' : `does not fit ${type}`]),
      '  ',
    );
    for (const equal of classes.filter((same) => new Set(same.map(({ hash }) => hash)).size > 1)) {
      yield [`  equal but hashed apart: ${equal.map(({ input }) => input).join(', ')}`, 'yellow'];
    }
  }
}
