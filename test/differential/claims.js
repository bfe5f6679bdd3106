// A finding that excuses anything must itself be true. These are put to the server's own comparator.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fromRoot, scratch } from '../support/server.js';

/** The parts of a vinyl entry, which ends in the parts of the primary key that the index lacks. */
function entryParts({ indexes }, { parts }) {
  const isRepeated = (carried) =>
    parts.some(
      (own) =>
        own.field === carried.field &&
        own.path === carried.path &&
        (!own.collation || own.collation === carried.collation),
    );
  return [...parts, ...indexes[0].parts.filter((part) => !isRepeated(part))];
}

/** A claim's `anyOf` are pairs of keys, one of which must be in one of the `orders`. */
export function claimsOf(findings, spaces) {
  return findings.flatMap((finding) => {
    const space = spaces.find(({ name }) => name === finding.space);
    const index = space?.indexes.find(({ name }) => name === finding.index);
    const keys = finding.rows.map(({ keyHex }) => keyHex);
    const pairOf = (parts, a, b) => ({
      parts: parts.map((part) => ({ ...part, collation: part.collation ?? undefined })),
      keys: [a, b],
    });
    if (finding.kind === 'duplicate' && keys.length > 1)
      return [
        {
          finding,
          orders: ['equal'],
          anyOf: keys.slice(1).map((key) => ({ ...pairOf(index.parts, keys[0], key), withoutHint: true })),
        },
      ];
    if (finding.kind !== 'misordered' || finding.cause !== 'run-order') return [];
    // The bounds of a range must differ too.
    const orders = finding.message.includes('between statements') ? ['descending'] : ['descending', 'equal'];
    return [{ finding, orders, anyOf: [pairOf(entryParts(space, index), keys[0], keys[1])] }];
  });
}

/** The order of each pair, by a real server. */
export function askOrders(server, pairs) {
  if (pairs.length === 0) return [];
  const file = join(scratch(), 'claims.json');
  writeFileSync(file, JSON.stringify(pairs));
  return JSON.parse(server.file(fromRoot('test/differential/claims.lua'), [file]).stdout);
}

const NAN = /cb[7f]ff(?!0{13})[0-9a-f]{13}|ca[7f]f(?!800000)[89a-f][0-9a-f]{5}/;
const HUGE_SIGNED = /d3(0[89a-f]|[1-7][0-9a-f])/;

/** Whether the server's comparator has an order for the three keys that a finding says contradict each other. */
function hasAnOrder(finding, spaces, ordersOf) {
  const space = spaces.find(({ name }) => name === finding.space);
  const index = space.indexes.find(({ name }) => name === finding.index);
  const [a, b, c] = finding.rows.map(({ keyHex }) => keyHex);
  // A key is cut after the part in question, and its first byte has its length.
  const parts = entryParts(space, index)
    .slice(0, parseInt(a[1], 16))
    .map((part) => ({ ...part, collation: part.collation ?? undefined }));
  const withoutHint = index.parts.some(({ path }) => path?.includes('*'));
  // Two keys are said to be ordered one way by their hints, and another without them.
  const askOfTwo = (bare) => ({ parts, keys: [a, b], withoutHint: bare });
  if (space.engine === 'vinyl' && new Set(ordersOf([true, false].map(askOfTwo))).size > 1) return false;
  if (c === undefined) return true;
  const pairs = [
    [a, b],
    [b, c],
    [c, a],
  ].map((keys) => ({ parts, keys, withoutHint }));
  const orders = ordersOf(pairs);
  // Round a circle of three keys that have an order, a step up needs a step down.
  return orders.includes('ascending') === orders.includes('descending');
}

/** The findings that the server's comparator, or the bytes of their own keys, show to be false. */
export function falseClaims(findings, spaces, ordersOf) {
  const claims = claimsOf(findings, spaces);
  const answers = ordersOf(claims.flatMap(({ anyOf }) => anyOf));
  const refuted = claims.filter(
    ({ orders, anyOf }) => !answers.splice(0, anyOf.length).some((order) => orders.includes(order)),
  );
  const lacks = (pattern, { rows }) => !rows.some(({ keyHex }) => pattern.test(keyHex));
  const unfounded = findings.filter(
    (finding) =>
      finding.kind === 'misordered' &&
      !['run-order', 'contradictory-keys'].includes(finding.cause) &&
      lacks(finding.cause === 'nan-order' ? NAN : HUGE_SIGNED, finding),
  );
  const ordered = findings.filter((own) => own.cause === 'contradictory-keys' && hasAnOrder(own, spaces, ordersOf));
  return [...refuted.map(({ finding }) => finding), ...unfounded, ...ordered];
}
