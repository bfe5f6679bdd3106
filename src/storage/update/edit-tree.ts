/**
 * The edits of one update, kept as a tree until they are written out.
 *
 * A server's result depends on how many operations pass through a container. With one, the container keeps its
 * header and its order. With more it is taken apart: the header is rewritten, and a map puts the keys that were
 * touched first, newest first. The states below exist to give the same bytes.
 */
import * as mp from '../../msgpack/cursor.js';
import { type Step, isKey, stepInto } from '../../msgpack/path.js';
import type { Writer } from '../../msgpack/writer.js';
import type { FieldType } from '../../rules/field-types.js';
import { writeWidened } from '../../rules/ordinary.js';
import type { Traits } from '../../rules/version.js';
import { type Operation, Refusal } from './operation.js';
import { Overflow, applyScalar } from './scalar.js';

/** A touched key, if any, followed by the untouched pairs in `[tailStart, tailEnd)` of the map's bytes. */
interface Segment {
  key: string | undefined;
  value: Edit | undefined;
  tailStart: number;
  tailEnd: number;
}

type State =
  | { is: 'value'; changed: boolean; computed: boolean }
  /** One operation changes something at or below `step`. */
  | { is: 'through'; step: Step; child: Edit; childStart: number; childEnd: number }
  /** One operation inserts or deletes at `step`. */
  | { is: 'resized'; op: Operation; depth: number; existed: boolean }
  | { is: 'array'; items: Edit[] }
  | { is: 'map'; segments: Segment[]; size: number };

const UNTOUCHED: State = { is: 'value', changed: false, computed: false };
const ASSIGNED: State = { is: 'value', changed: true, computed: false };
const COMPUTED: State = { is: 'value', changed: true, computed: true };
const NIL = Buffer.from([0xc0]);
const MAX_PADDING = 2 ** 20;

export type TypeLookup = (path: readonly Step[]) => FieldType | undefined;

const argumentOf = (op: Operation): Edit => new Edit(op.bytes, op.at, mp.skip(op.bytes, op.at));
const noSuchField = (): Refusal => new Refusal('the field does not exist');
const twice = (): Refusal => new Refusal('the field is updated twice');

function deleteCount(op: Operation, inMap: boolean): number {
  const count = mp.kindAt(op.bytes, op.at) === mp.UINT ? mp.numberAt(op.bytes, op.at) : 0;
  if (count === 0 || (inMap && count !== 1)) throw new Refusal('the count to delete is wrong');
  return count;
}

/** Whether the one operation that has passed through a container met something that was at `step`. */
const hasTouched = (state: State & { is: 'through' | 'resized' }, step: Step, depth: number): boolean =>
  state.is === 'through' ? state.step === step : state.existed && state.op.path[depth] === step;

/** A negative step counts from the end. */
function positionOf(step: number, size: number): number {
  const position = step < 0 ? step + size : step;
  if (position < 0 || position >= size) throw noSuchField();
  return position;
}

function padWithNulls(items: Edit[], length: number): void {
  if (length - items.length <= MAX_PADDING) while (items.length < length) items.push(new Edit(NIL, 0, 1));
}

export class Edit {
  state: State = UNTOUCHED;

  constructor(
    public bytes: Buffer,
    public start: number,
    public end: number,
  ) {}

  /** Takes the container apart, keeping what has been done to it. */
  open(traits: Traits): this {
    const { bytes, start, end, state } = this;
    const length = mp.lengthAt(bytes, start);
    let at = mp.contentAt(bytes, start);
    if (mp.kindAt(bytes, start) === mp.ARRAY) {
      const items: Edit[] = [];
      while (items.length < length) items.push(new Edit(bytes, at, (at = mp.skip(bytes, at))));
      if (state.is === 'through') items[state.step as number] = state.child;
      this.state = { is: 'array', items };
    } else {
      const segments = [{ key: undefined, value: undefined, tailStart: at, tailEnd: end }];
      this.state = { is: 'map', segments, size: length };
      const segment = state.is === 'through' && this.#extract(segments, String(state.step));
      if (segment) segment.value = state.child;
    }
    if (state.is === 'resized') this.apply(state.op, state.depth, traits);
    return this;
  }

  /** Applies an operation whose path leads into this container at `depth`. */
  apply(op: Operation, depth: number, traits: Traits): void {
    const { state } = this;
    const step = op.path[depth]!;
    const last = depth === op.path.length - 1;
    if (state.is === 'array') return this.#inArray(state.items, op, depth, traits);
    if (state.is === 'map') return this.#inMap(state, op, depth, traits);
    if (state.is === 'value') {
      if (state.changed && !traits.updateRepeatsField) throw twice();
      return this.#first(op, depth, traits);
    }
    if (state.is === 'through' && state.step === step && !last && state.child.state.is !== 'value')
      return state.child.apply(op, depth + 1, traits);
    if (hasTouched(state, step, depth) && !traits.updateRepeatsField) throw twice();
    if (mp.kindAt(this.bytes, this.start) !== (typeof step === 'string' ? mp.MAP : mp.ARRAY)) throw noSuchField();
    this.open(traits).apply(op, depth, traits);
  }

  #first(op: Operation, depth: number, traits: Traits): void {
    const { bytes, start } = this;
    const step = op.path[depth]!;
    const last = depth === op.path.length - 1;
    const at = stepInto(bytes, start, step);
    if (last && (op.code === '!' || op.code === '#' || (op.code === '=' && at < 0))) {
      this.#checkResize(op, step, at >= 0);
      this.state = { is: 'resized', op, depth, existed: at >= 0 };
      return;
    }
    if (at < 0) throw noSuchField();
    const child = new Edit(bytes, at, mp.skip(bytes, at));
    const childEnd = child.end;
    child.#enter(op, depth, traits);
    this.state = { is: 'through', step, child, childStart: at, childEnd };
  }

  /** A delete needs what it names. An insert goes before an item of an array, at its end, or under a new key of a map. */
  #checkResize(op: Operation, step: Step, exists: boolean): void {
    const kind = mp.kindAt(this.bytes, this.start);
    if (op.code === '#') {
      if (!exists) throw noSuchField();
      deleteCount(op, kind === mp.MAP);
      return;
    }
    const appends =
      typeof step === 'string' ? kind === mp.MAP : kind === mp.ARRAY && step === mp.lengthAt(this.bytes, this.start);
    if (exists ? kind === mp.MAP : !appends) throw noSuchField();
  }

  /** This is what the step at `depth` names: change it, or go on into it. */
  #enter(op: Operation, depth: number, traits: Traits): void {
    if (depth < op.path.length - 1) return this.apply(op, depth + 1, traits);
    if (op.code === '=') {
      this.bytes = op.bytes;
      this.start = op.at;
      this.end = mp.skip(op.bytes, op.at);
      this.state = ASSIGNED;
      return;
    }
    if (this.state.is !== 'value' || (this.state.changed && !traits.updateRepeatsField)) throw twice();
    try {
      this.#compute(applyScalar(op, traits, this.bytes, this.start).take());
    } catch (error) {
      if (error instanceof Overflow && this.state === COMPUTED) this.#compute(error.residue);
      throw error;
    }
  }

  #compute(value: Buffer): void {
    this.bytes = value;
    this.start = 0;
    this.end = value.length;
    this.state = COMPUTED;
  }

  #inArray(items: Edit[], op: Operation, depth: number, traits: Traits): void {
    const step = op.path[depth]!;
    if (typeof step === 'string') throw noSuchField();
    const last = depth === op.path.length - 1;
    if (last && (op.code === '!' || (op.code === '=' && step >= items.length))) {
      if (traits.updatePadsTuple && op.path.length === 1) padWithNulls(items, step);
      items.splice(positionOf(step, items.length + 1), 0, argumentOf(op));
    } else if (!last || op.code !== '#') items[positionOf(step, items.length)]!.#enter(op, depth, traits);
    else if (step < items.length || !traits.updatePadsTuple)
      items.splice(positionOf(step, items.length), deleteCount(op, false));
  }

  #inMap(map: State & { is: 'map' }, op: Operation, depth: number, traits: Traits): void {
    const key = op.path[depth]!;
    if (typeof key !== 'string') throw noSuchField();
    const last = depth === op.path.length - 1;
    const segment = this.#extract(map.segments, key);
    if (last && op.code === '#') {
      deleteCount(op, true);
      if (!segment) return;
      segment.key = segment.value = undefined;
      map.size--;
    } else if (last && !segment && (op.code === '!' || op.code === '=')) {
      map.segments.unshift({ key, value: argumentOf(op), tailStart: 0, tailEnd: 0 });
      map.size++;
    } else if (!segment || (last && op.code === '!')) throw noSuchField();
    else segment.value!.#enter(op, depth, traits);
  }

  /** The segment of `key`, split off the tail that holds it if it has not been touched yet. */
  #extract(segments: Segment[], key: string): Segment | undefined {
    const touched = segments.find((segment) => segment.key === key);
    if (touched) return touched;
    const { bytes } = this;
    for (const segment of segments) {
      for (let at = segment.tailStart; at < segment.tailEnd;) {
        const valueAt = mp.skip(bytes, at);
        const next = mp.skip(bytes, valueAt);
        if (isKey(bytes, at, key)) {
          const found = { key, value: new Edit(bytes, valueAt, next), tailStart: next, tailEnd: segment.tailEnd };
          if (at === segment.tailStart && segment.key === undefined) return Object.assign(segment, found);
          segment.tailEnd = at;
          segments.unshift(found);
          return found;
        }
        at = next;
      }
    }
    return undefined;
  }

  /** `path` is where this stands in the tuple; the field's type decides the width of a computed float. */
  write(out: Writer, path: Step[], typeAt: TypeLookup): void {
    const { bytes, start, end, state } = this;
    if (state.is === 'value') {
      const type = state.computed && mp.isFloat(mp.kindAt(bytes, start)) ? typeAt(path) : undefined;
      if (type === 'double' || type === 'float64') writeWidened(out, bytes, start);
      else if (type === 'float32') out.float32(mp.numberAt(bytes, start));
      else out.raw(bytes, start, end);
    } else if (state.is === 'through') {
      state.child.#writeAt(out.raw(bytes, start, state.childStart), path, state.step, typeAt);
      out.raw(bytes, state.childEnd, end);
    } else if (state.is === 'resized') this.#writeResized(out, state.op, state.op.path[state.depth]!);
    else if (state.is === 'array') {
      out.array(state.items.length);
      for (let i = 0; i < state.items.length; i++) state.items[i]!.#writeAt(out, path, i, typeAt);
    } else {
      out.map(state.size);
      for (const { key, value } of state.segments)
        if (key !== undefined) value!.#writeAt(out.string(key), path, key, typeAt);
      for (const { tailStart, tailEnd } of state.segments) out.raw(bytes, tailStart, tailEnd);
    }
  }

  #writeAt(out: Writer, path: Step[], step: Step, typeAt: TypeLookup): void {
    path.push(step);
    this.write(out, path, typeAt);
    path.pop();
  }

  #writeResized(out: Writer, op: Operation, step: Step): void {
    const { bytes, start, end } = this;
    const bounds = [...mp.itemsAt(bytes, start), end];
    const length = mp.lengthAt(bytes, start);
    const content = bounds[0]!;
    if (mp.kindAt(bytes, start) === mp.ARRAY) {
      const index = step as number;
      const removed = op.code === '#' ? Math.min(deleteCount(op, false), length - index) : 0;
      out.array(removed ? length - removed : length + 1).raw(bytes, content, bounds[index]);
      if (!removed) out.value(op.bytes, op.at);
      out.raw(bytes, bounds[index + removed], end);
    } else if (op.code === '#') {
      const value = bounds.indexOf(stepInto(bytes, start, step));
      out
        .map(length - 1)
        .raw(bytes, content, bounds[value - 1])
        .raw(bytes, bounds[value + 1], end);
    } else
      out
        .map(length + 1)
        .string(String(step))
        .value(op.bytes, op.at)
        .raw(bytes, content, end);
  }
}
