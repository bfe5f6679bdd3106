import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parseLiteral } from '../../src/msgpack/literal.js';
import { murmur3 } from '../../src/rules/hash.js';
import { explain, ruleSet } from '../../src/index.js';
import { fromRoot } from '../support/server.js';
import { compare } from './values.js';

describe('the rule sets', () => {
  it('java agrees with OpenJDK', () => {
    const lines = readFileSync(fromRoot('fixtures/corpus/java-doubles.tsv'), 'utf8')
      .trim()
      .split('\n')
      .slice(1)
      .map((line) => line.split('\t'));
    const { values } = explain(
      lines.map(([bits]) => `hex:cb${bits}`),
      { type: 'double', targets: ['java'] },
    );
    expect(values.map(({ rules }) => [rules.java.rank, rules.java.hash])).toEqual(
      lines.map(([, rank, , hash]) => [Number(rank), Number(hash)]),
    );
    expect(lines.map((line) => parseLiteral(line[4]).toString('hex'))).toEqual(
      lines.map(([, , canonical]) => `cb${canonical}`),
    );
  });

  it('hash with MurmurHash3, by its published vectors', () => {
    const hash = (text, seed) => murmur3(Buffer.from(text), text.length, seed);
    expect([hash('', 1), hash('abc', 0), hash('Hello, world!', 0x9747b28c)]).toEqual([
      0x514e28b7, 0xb3dd93fa, 0x24884cba,
    ]);
  });

  it.each([
    ['unsigned', '2.11.5', 'uint64:1', '2', 1],
    ['unsigned', '2.11.6', 'uint64:1', '2', -1],
    ['double', '2.11.5', '9007199254740992', '9007199254740993', 0],
    ['double', 'rfc', '9007199254740992', '9007199254740993', 0],
    ['double', '3.8.0', '9007199254740992', '9007199254740993', -1],
    ['number', '2.6.0', '9007199254740993', '9007199254740992.0', 1],
    ['double', '2.6.0', 'nan', '1.0', 0],
    ['number', '2.6.0', 'nan', '-inf', -1],
    ['number', 'rfc', 'hex:cb7ff0000000000001', 'nan', -1],
    ['number', 'latest', '-0.0', '0', 0],
    ['double', 'java', '-0.0', '0.0', -1],
    ['number', 'latest', 'decimal:0.3', '0.30000000000000004', 0],
    ['number', 'latest', 'decimal:1.00000000000000e15', '1000000000000005.0', 0],
    ['number', 'latest', 'float32:0.1', '0.1', 1],
    ['scalar', 'latest', 'true', '0', -1],
    ['scalar', 'latest', 'binary:00', 'z', 1],
  ])('%s under %s: %s against %s is %i', (type, rules, a, b, expected) =>
    expect(compare(type, rules, a, b)).toBe(expected),
  );

  it.each([
    [
      'hash',
      {
        '2.11.5': 'raw',
        '2.11.6': 'value',
        '3.0.0': 'raw',
        '3.2.1': 'raw',
        '3.2.2': 'value',
        '3.3.1': 'raw',
        '3.3.2': 'value',
        '3.4.0-entrypoint-26-gb4b2079f16': 'raw',
        3.4: 'value',
      },
    ],
    ['doublePart', { '2.11.0': 'float64', 'v2.11.1': 'cast', 'Tarantool Enterprise 3.8.0-0-gabc': 'exact' }],
    [
      'hashMisreadsPaths',
      { '2.11.6': true, '2.11.7': false, '3.2.2': false, '3.3.2': true, '3.4.0': true, '3.4.1': false, '3.5.0': false },
    ],
    [
      'hashSticksOnDouble',
      {
        '2.11.0': false,
        '2.11.3': true,
        '2.11.4': false,
        '3.0.2': true,
        '3.1.0': true,
        '3.1.1': false,
        '3.2.0': false,
      },
    ],
  ])('%s follows the releases', (trait, byVersion) => {
    expect(Object.fromEntries(Object.keys(byVersion).map((version) => [version, ruleSet(version)[trait]]))).toEqual(
      byVersion,
    );
  });
});
