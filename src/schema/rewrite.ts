/** Re-encodes chosen values of a tuple and leaves every other byte alone. */
import * as mp from '../msgpack/cursor.js';
import { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { type TimeUnit, cast } from '../rules/cast.js';
import { convert } from '../rules/convert.js';
import type { FieldType } from '../rules/field-types.js';
import { isUnusual, shapeAt, writeOrdinary } from '../rules/ordinary.js';
import { locateAll } from './keys.js';
import type { Place } from './model.js';

/** What happens to the values at one place. Plain data. */
export interface Recoding extends Place {
  /** The ordinary form for a part of `type`; a conversion or a cast to it; or nothing, but each value must fit it. */
  to: 'ordinary' | 'converted' | 'cast' | 'checked';
  /** For a cast to a time. */
  unit?: TimeUnit | undefined;
  /** For a cast to a decimal. */
  mostDigits?: number | undefined;
  type: FieldType;
  scale: number;
}

export class Rewriter {
  /** The recoding that the last tuple could not take without loss, if any. */
  lossy: Recoding | undefined;
  /** Used in turn, since one holds the tuple that the next recoding reads. */
  readonly #outs = [new Writer(), new Writer()];
  readonly #view = new TupleView();

  constructor(readonly recodings: readonly Recoding[]) {}

  /** `tuple` itself when nothing changes; otherwise a view that is valid until the next call. */
  rewrite(tuple: TupleView): TupleView {
    this.lossy = undefined;
    for (const recoding of this.recodings) {
      const { bytes, start, end } = tuple;
      let copied = start;
      const out = this.#outs[bytes === this.#outs[0]!.bytes ? 1 : 0]!.clear();
      for (const at of locateAll(tuple, recoding)) {
        const value = at < 0 ? undefined : this.#recode(recoding, bytes, at);
        if (!value) continue;
        out.raw(bytes, copied, at).raw(value);
        copied = mp.skip(bytes, at);
      }
      if (copied > start) tuple = this.#view.load(out.raw(bytes, copied, end).bytes, 0, out.length);
    }
    return tuple;
  }

  #recode(recoding: Recoding, bytes: Buffer, at: number): Buffer | undefined {
    if (recoding.to === 'ordinary') {
      if (!isUnusual(shapeAt(bytes, at))) return undefined;
      const value = writeOrdinary(new Writer(16), recoding, bytes, at).view();
      return value.equals(mp.valueAt(bytes, at)) ? undefined : value;
    }
    const { to, type, scale } = recoding;
    const value = to === 'cast' ? cast(type, bytes, at, recoding) : convert(type, bytes, at, scale);
    if (value === 'lossy' || (to === 'checked' && value !== 'same')) this.lossy = recoding;
    return typeof value === 'string' || to === 'checked' ? undefined : value;
  }
}
