import fc from 'fast-check';
import { parseLiteral } from '../../src/msgpack/literal.js';
import { Writer } from '../../src/msgpack/writer.js';
import { compareKeys } from '../../src/rules/compare.js';
import { fits } from '../../src/rules/field-types.js';
import { ruleSet } from '../../src/index.js';

export const SEEDED = { seed: 11017, numRuns: 1500 };
export const key = (literal) => new Writer().array(1).raw(parseLiteral(literal)).take();
export const compare = (type, rules, a, b) => Math.sign(compareKeys([{ type }], ruleSet(rules), key(a), key(b))) + 0;

export const WIDTHS = [8n, 16n, 32n, 64n];
export const encodingsOf = (n) => [
  String(n),
  ...WIDTHS.filter((bits) => BigInt.asUintN(Number(bits), n) === n).map((bits) => `uint${bits}:${n}`),
  ...WIDTHS.filter((bits) => BigInt.asIntN(Number(bits), n) === n).map((bits) => `int${bits}:${n}`),
];
export const near = (...centres) =>
  fc.tuple(fc.constantFrom(...centres), fc.bigInt(-2n, 2n)).map(([centre, step]) => centre + step);
export const integers = near(
  0n,
  127n,
  -128n,
  2n ** 32n,
  10n ** 15n,
  2n ** 53n,
  -(2n ** 53n),
  2n ** 59n,
  2n ** 63n - 3n,
  3n - 2n ** 63n,
  2n ** 64n - 3n,
);
export const floats = fc.constantFrom(
  '0.0',
  '-0.0',
  '0.1',
  '0.3',
  '0.30000000000000004',
  '14.5',
  '1e-50',
  '1e300',
  'inf',
  '-inf',
  'nan',
);
export const literals = fc.oneof(
  integers.chain((n) =>
    fc.constantFrom(
      ...encodingsOf(n),
      `float64:${n}`,
      `float32:${n}`,
      `decimal:${n}`,
      `decimal:${n}.00`,
      `decimal:${n}.5`,
    ),
  ),
  floats.chain((x) => fc.constantFrom(`float64:${x}`, `float32:${x}`)),
  fc.constantFrom(
    'hex:cb7ff0000000000001',
    'hex:cbfff8000000000000',
    'decimal:0.3',
    'decimal:0.1',
    'decimal:-0',
    'decimal:1e300',
    'decimal:1e400',
    'decimal:-1e-400',
  ),
  fc.constantFrom(
    'true',
    'false',
    'a',
    'hex:d90161',
    'ab',
    'hex:a26100',
    'binary:61',
    'hex:c5000161',
    'uuid:00000000-0000-4000-8000-000000000001',
  ),
  fc.constantFrom(
    'datetime:2024-03-01T12:00:00Z',
    'datetime:2024-03-01T15:00:00+03:00',
    'datetime:1960-01-01T00:00:00.5Z',
  ),
);
export const keysOf = (type) => literals.map(key).filter((bytes) => fits(type, ruleSet('latest'), bytes, 1));
export const TYPES = ['unsigned', 'integer', 'number', 'double', 'decimal', 'scalar'];
