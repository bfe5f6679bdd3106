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
import { applyFlat } from './flat.js';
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

/** A logged or stored update or upsert. Its operations are at `at`. */
export interface Request {
  isUpsert: boolean;
  bytes: Buffer;
  at: number;
  indexBase: number;
}

function keepsKey({ indexes }: Space, traits: Traits, a: Buffer, b: Buffer): boolean {
  const { parts } = indexes[0]!;
  return compareKeys(parts, traits, keyOf(parts, viewOf(a)), keyOf(parts, viewOf(b))) === 0;
}

const ignore = (): void => undefined;

/** A request over an existing row. An upsert that would move the row to another primary key changes nothing. */
export function applyRequest(
  space: Space,
  traits: Traits,
  tuple: Buffer,
  request: Request,
  onRefusal = ignore,
): Buffer {
  const { isUpsert, bytes, at, indexBase } = request;
  const operations = decodeOperations(bytes, at, indexBase, space.format);
  const flat = applyFlat(space, traits, operations, tuple, 0, tuple.length);
  if (flat) return flat.take();
  const result = run(space, traits, tuple, operations, isUpsert ? onRefusal : undefined);
  return !isUpsert || keepsKey(space, traits, result, tuple) ? result : tuple;
}

/** The same with a server's checks of the result. A `queued` upsert is applied long after, and cannot fail. */
export function applyChecked(
  space: Space,
  traits: Traits,
  tuple: Buffer,
  request: Request,
  onRefusal = ignore,
  queued = space.engine === 'vinyl' && space.indexes.length === 1,
): Buffer {
  const result = applyRequest(space, traits, tuple, request, onRefusal);
  if (request.isUpsert && queued && !traits.groupsUpserts) return result;
  if (isValid(space, traits, viewOf(result)) && (request.isUpsert || keepsKey(space, traits, result, tuple)))
    return result;
  if (request.isUpsert && queued) return tuple;
  throw new Refusal('the result does not fit the space');
}

/** `tuple` with the value at `path` set, and every other byte as it was. */
export function withValue(traits: Traits, tuple: Buffer, path: Step[], value: Buffer): Buffer {
  return run(undefined, traits, tuple, [{ code: '=', path, bytes: value, at: 0, indexBase: 0 }]);
}

/** `tuple` without the map key at `path`. */
export const without = (traits: Traits, tuple: Buffer, path: Step[]): Buffer =>
  run(undefined, traits, tuple, [{ code: '#', path, bytes: Buffer.from([1]), at: 0, indexBase: 0 }]);
