/** Arithmetic, bit and splice operations, down to the encoding of their results. */
import * as mp from '../../msgpack/cursor.js';
import { addDecimals, writeDecimal } from '../../msgpack/decimal.js';
import { Writer, fitsInteger } from '../../msgpack/writer.js';
import { Class, asDecimal, classAt } from '../../rules/compare.js';
import { writeWidened } from '../../rules/ordinary.js';
import type { Traits } from '../../rules/version.js';
import { type Operation, Refusal, integerAt } from './operation.js';

const FLOAT32_MAX = 3.4028234663852886e38;
const out = new Writer();

/** A field that an update has computed before is added to in place, so an upsert keeps what is left of the sum. */
export class Overflow extends Refusal {
  readonly residue: Buffer;

  constructor(sum: bigint) {
    super('integer overflow');
    // The low 64 bits are written as a negative integer, whatever their sign.
    const low = BigInt.asIntN(64, sum);
    this.residue = (low < 0n ? new Writer().integer(low) : new Writer().byte(0xe0 | Number(low & 0xffn))).take();
  }
}

/** The hardware passes on a NaN operand, made quiet, and otherwise gives a NaN with the sign bit. */
function writeNan(op: Operation, bytes: Buffer, at: number, narrow: boolean): void {
  if (Number.isNaN(mp.numberAt(bytes, at))) writeWidened(out, bytes, at);
  else if (Number.isNaN(mp.numberAt(op.bytes, op.at))) writeWidened(out, op.bytes, op.at);
  else out.raw(Buffer.from('cbfff8000000000000', 'hex'));
  out.bytes[2]! |= 0x08;
  if (!narrow) return;
  const [high, low] = [mp.i32(out.bytes, 1), mp.i32(out.bytes, 5)];
  out
    .clear()
    .byte(0xca)
    .int32((high & 0x80000000) | 0x7f800000 | ((high & 0xfffff) << 3) | (low >>> 29));
}

function isNarrow({ updateGivesFloat32 }: Traits, result: number, hasFloat64: boolean): boolean {
  if (updateGivesFloat32 === 'operands') return !hasFloat64;
  if (updateGivesFloat32 === 'exact') return Math.abs(result) <= FLOAT32_MAX && Math.fround(result) === result;
  return hasFloat64 ? Math.fround(result) === result : !(Math.abs(result) >= FLOAT32_MAX);
}

function decimalSum(op: Operation, traits: Traits, bytes: Buffer, at: number): void {
  const [a, b] = [asDecimal(traits, bytes, at), asDecimal(traits, op.bytes, op.at)];
  const result = a && b && addDecimals(a, { ...b, negative: b.negative !== (op.code === '-') }, traits.wideDecimals);
  if (!result) throw new Refusal('the result is not a decimal');
  writeDecimal(out, result);
}

function wideIntegerSum(op: Operation, bytes: Buffer, at: number): void {
  const [a, b] = [BigInt(mp.exactAt(bytes, at)), BigInt(mp.exactAt(op.bytes, op.at))];
  const result = op.code === '-' ? a - b : a + b;
  if (!fitsInteger(result)) throw new Overflow(result);
  out.integer(result);
}

function arithmetic(op: Operation, traits: Traits, bytes: Buffer, at: number): void {
  if (classAt(bytes, at) !== Class.number || classAt(op.bytes, op.at) !== Class.number)
    throw new Refusal('expected a number');
  const left = mp.kindAt(bytes, at);
  const right = mp.kindAt(op.bytes, op.at);
  if (left === mp.EXT || right === mp.EXT) return decimalSum(op, traits, bytes, at);
  const a = mp.numberAt(bytes, at);
  const b = mp.numberAt(op.bytes, op.at);
  const result = op.code === '-' ? a - b : a + b;
  if (mp.isInteger(left) && mp.isInteger(right)) {
    if (Math.abs(a) + Math.abs(b) < 2 ** 53) out.integer(result);
    else wideIntegerSum(op, bytes, at);
    return;
  }
  const narrow = isNarrow(traits, result, left === mp.FLOAT64 || right === mp.FLOAT64);
  if (Number.isNaN(result)) writeNan(op, bytes, at, narrow);
  else if (narrow) out.float32(result);
  else out.float64(result);
}

function bitwise(op: Operation, traits: Traits, bytes: Buffer, at: number): void {
  // The rewrite that let one update change a field twice also reads the field by value instead of by header.
  const byValue = traits.updateRepeatsField && mp.kindAt(bytes, at) === mp.INT && mp.numberAt(bytes, at) >= 0;
  if ((mp.kindAt(bytes, at) !== mp.UINT && !byValue) || mp.kindAt(op.bytes, op.at) !== mp.UINT)
    throw new Refusal('expected an unsigned integer');
  const [a, b] = [BigInt(mp.exactAt(bytes, at)), BigInt(mp.exactAt(op.bytes, op.at))];
  if (op.code === '&') out.integer(a & b);
  else if (op.code === '|') out.integer(a | b);
  else out.integer(a ^ b);
}

function splice(op: Operation, traits: Traits, bytes: Buffer, at: number): void {
  const cutAt = mp.skip(op.bytes, op.at);
  const pasteAt = mp.skip(op.bytes, cutAt);
  const isText = (kind: number): boolean => kind === mp.STR || (kind === mp.BIN && traits.updateSplicesBinary);
  if (!isText(mp.kindAt(bytes, at)) || !isText(mp.kindAt(op.bytes, pasteAt))) throw new Refusal('expected a string');
  const old = mp.payloadAt(bytes, at);
  const [position, cut] = [integerAt(op.bytes, op.at), integerAt(op.bytes, cutAt)];
  const offset = position < 0 ? position + old.length + 1 : Math.min(position - op.indexBase, old.length);
  if (offset < 0) throw new Refusal('the splice offset is out of bounds');
  const tail = cut < 0 ? Math.max(offset, old.length + cut) : offset + cut;
  const text = Buffer.concat([old.subarray(0, offset), mp.payloadAt(op.bytes, pasteAt), old.subarray(tail)]);
  if (mp.kindAt(bytes, at) === mp.BIN) out.binary(text);
  else out.string(text);
}

/** The new value of the field at `at`. It is valid until the next one. */
export function applyScalar(op: Operation, traits: Traits, bytes: Buffer, at: number): Writer {
  out.clear();
  if (op.code === '+' || op.code === '-') arithmetic(op, traits, bytes, at);
  else if (op.code === ':') splice(op, traits, bytes, at);
  else bitwise(op, traits, bytes, at);
  return out;
}
