import { describe, expect, it } from 'vitest';
import { Row } from '../../src/files/row.js';
import { Writer } from '../../src/msgpack/writer.js';
import { UntilGate } from '../../src/storage/until.js';

/** `log` has a transaction in each word: `1:11+1:12` is one of two rows. Returns the rows that are taken. */
function taken(vclock, log) {
  const rows = [];
  const gate = new UntilGate(
    { vclock },
    {},
    ({ replica, lsn }) => rows.push(`${replica}:${lsn}`),
    () => undefined,
  );
  for (const transaction of log.split(' ')) {
    transaction.split('+').forEach((write, i, all) => {
      const [replica, lsn] = write.split(':').map(Number);
      const header = [0, 12, 2, replica, 3, lsn, 8, i, 9, Number(i === all.length - 1)];
      gate.see(new Row().load(header.reduce((out, value) => out.integer(value), new Writer().map(5)).take()));
    });
  }
  return rows.join(' ');
}

describe('the transactions up to a vclock', () => {
  it.each([
    ['are the same in any order of two writers', { 1: 1, 2: 2 }, '1:1 1:2 2:1 1:3 2:2 2:3', '1:1 2:1 2:2'],
    ['end before one that goes past it', { 1: 2, 2: 1 }, '1:1 1:2+1:3 2:1', '1:1 2:1'],
    ['include a writer that is not named, until the point', { 1: 2 }, '1:1 2:1 1:2 2:2', '1:1 2:1 1:2'],
    ['include local writes only until one is left out', { 1: 1, 2: 1 }, '0:1 1:1 1:2 0:2 2:1', '0:1 1:1 2:1'],
    ['leave no hole in a writer', { 0: 1, 1: 3, 2: 1 }, '0:1 0:2+1:1 1:2 2:1', '0:1 2:1'],
  ])('%s', (_, vclock, log, expected) => expect(taken(vclock, log)).toBe(expected));
});
