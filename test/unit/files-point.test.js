import { describe, expect, it } from 'vitest';
import { mayBePast, parsePoint } from '../../src/files/point.js';

describe('a point', () => {
  const THREE_OCLOCK = Date.UTC(2026, 11, 21, 3) / 1000;

  it.each([
    ['1:500,2:20', { vclock: { 1: 500, 2: 20 } }],
    [' {0: 7, 1: 500, 2: 0} ', { vclock: { 0: 7, 1: 500, 2: 0 } }],
    ['{"1":500}', { vclock: { 1: 500 } }],
    ['2026-12-21T03:00:00Z', { time: THREE_OCLOCK }],
    ['2026-12-21 03:00 UTC', { time: THREE_OCLOCK }],
    ['2026-12-21T06:00:00.25+03:00', { time: THREE_OCLOCK + 0.25 }],
    ['2026-12-20T21:30-0530', { time: THREE_OCLOCK }],
  ])('%s is read', (text, point) => expect(parsePoint(text)).toEqual(point));

  it.each(['', '500', '03:00', '1:5,1:6', '32:1', '1:-5', '2026-02-30T00:00Z', '2026-12-21T25:00Z', '2026-12-21'])(
    '"%s" is refused',
    (text) => expect(() => parsePoint(text)).toThrow(/--until/),
  );

  it.each([
    [{ 1: 400, 2: 20 }, false],
    [{ 0: 9, 1: 500 }, false],
    [{ 1: 501 }, true],
    [{ 1: 500, 2: 40 }, true],
  ])('1:500 and a snapshot of %j: may be past it, %s', (vclock, isPast) =>
    expect(mayBePast(vclock, { 1: 500 })).toBe(isPast),
  );
});
