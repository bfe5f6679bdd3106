/** Updates and upserts of whole tuples. */
import { type Step, samePath } from '../../msgpack/path.js';
import { viewOf } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { compareKeys } from '../../rules/compare.js';
import { isFloating } from '../../rules/field-types.js';
import type { Traits } from '../../rules/version.js';
import { keyOf } from '../../schema/keys.js';
import type { Space } from '../../schema/model.js';
import { isValid, requirementsOf } from '../../schema/validate.js';
import { Edit } from './edit-tree.js';
import { type Operation, Refusal, decodeOperations } from './operation.js';

const out = new Writer();

function run(
  space: Space | undefined,
  traits: Traits,
  tuple: Buffer,
  operations: Operation[],
  onRefusal?: () => void,
): Buffer {
  const root = new Edit(tuple, 0, tuple.length).open(traits);
  for (const op of operations) {
    try {
      root.apply(op, 0, traits);
    } catch (error) {
      if (!onRefusal || !(error instanceof Refusal)) throw error;
      onRefusal();
    }
  }
  root.write(
    out.clear(),
    [],
    (path) =>
      (space ? requirementsOf(space) : []).find(
        ({ demand }) => isFloating(demand.type) && samePath([demand.field, ...demand.path], path),
      )?.demand.type,
  );
  return out.take();
}

export const applyUpdate = (
  space: Space | undefined,
  traits: Traits,
  tuple: Buffer,
  bytes: Buffer,
  at: number,
  indexBase: number,
): Buffer => run(space, traits, tuple, decodeOperations(bytes, at, indexBase, space?.format ?? []));

/** An upsert over an existing row. One that would move the row to another primary key changes nothing. */
export function applyUpsert(
  space: Space,
  traits: Traits,
  tuple: Buffer,
  bytes: Buffer,
  at: number,
  indexBase: number,
  onRefusal: () => void = () => undefined,
): Buffer {
  const result = run(space, traits, tuple, decodeOperations(bytes, at, indexBase, space.format), onRefusal);
  const { parts } = space.indexes[0]!;
  const view = viewOf(result);
  // Vinyl applies an upsert long after accepting it, and drops it then if the result is invalid.
  if (space.engine === 'vinyl' && !isValid(space, traits, view)) return tuple;
  return compareKeys(parts, traits, keyOf(parts, view), keyOf(parts, view.load(tuple))) === 0 ? result : tuple;
}

/** `tuple` with the value at `path` set, and every other byte as it was. */
export function withValue(traits: Traits, tuple: Buffer, path: Step[], value: Buffer): Buffer {
  return run(undefined, traits, tuple, [{ code: '=', path, bytes: value, at: 0, indexBase: 0 }]);
}

/** `tuple` without the map key at `path`. */
export const without = (traits: Traits, tuple: Buffer, path: Step[]): Buffer =>
  run(undefined, traits, tuple, [{ code: '#', path, bytes: Buffer.from([1]), at: 0, indexBase: 0 }]);
