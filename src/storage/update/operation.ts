/** Update operations as a log holds them: `[code, field, ...arguments]`. */
import { SpacecheckError } from '../../errors.js';
import * as mp from '../../msgpack/cursor.js';
import { ANY, type Step, isKey, parsePath } from '../../msgpack/path.js';

/** An operation that a server refuses. An update fails whole; an upsert passes over it. */
export class Refusal extends SpacecheckError {
  constructor(reason: string) {
    super('MALFORMED', `an update operation cannot be applied: ${reason}`);
  }
}

export interface Operation {
  code: string;
  /** The first step is a field number, negative when counted from the end. */
  path: Step[];
  bytes: Buffer;
  /** Where the first argument starts. */
  at: number;
  indexBase: number;
}

const CODES = Array.from({ length: 256 }, (_, byte) => [...'=!#+-&|^:'].find((code) => code.charCodeAt(0) === byte));
/** Servers allow this many operations; paths this deep are far beyond any real one. */
const MAX_OPERATIONS = 4000;
const MAX_PATH_STEPS = 1000;

export function integerAt(bytes: Buffer, at: number): number {
  const value = mp.isInteger(mp.kindAt(bytes, at)) ? mp.numberAt(bytes, at) : NaN;
  if (value !== (value | 0)) throw new Refusal('expected a 32-bit integer');
  return value;
}

function pathAt(bytes: Buffer, at: number, indexBase: number, fields: readonly { name: string }[]): Step[] {
  if (mp.kindAt(bytes, at) !== mp.STR) {
    const number = integerAt(bytes, at);
    if (number >= 0 && number < indexBase) throw new Refusal('there is no field 0');
    return [number < 0 ? number : number - indexBase];
  }
  return namedPathAt(bytes, at, fields);
}

/** A field's name, or else a JSON path. */
function namedPathAt(bytes: Buffer, at: number, fields: readonly { name: string }[]): Step[] {
  const named = fields.findIndex(({ name }) => isKey(bytes, at, name));
  if (named >= 0) return [named];
  const [first, ...rest] = parsePath(mp.textAt(bytes, at));
  const field = typeof first === 'string' ? fields.findIndex(({ name }) => name === first) : (first ?? ANY);
  if (field < 0 || rest.includes(ANY) || rest.length > MAX_PATH_STEPS) throw new Refusal('it names no field');
  return [field, ...rest];
}

export function decodeOperations(
  bytes: Buffer,
  start: number,
  indexBase: number,
  fields: readonly { name: string }[],
): Operation[] {
  const length = mp.containerLength(bytes, start, bytes.length, mp.ARRAY);
  if (length > MAX_OPERATIONS) throw new Refusal(`there are more than ${MAX_OPERATIONS}`);
  const operations = new Array<Operation>(length);
  for (let i = 0, at = mp.contentAt(bytes, start); i < length; i++) {
    if (i > 0) at = mp.skip(bytes, at);
    const items = mp.containerLength(bytes, at, bytes.length, mp.ARRAY);
    const codeAt = mp.contentAt(bytes, at);
    const isText = items > 0 && mp.kindAt(bytes, codeAt) === mp.STR && mp.lengthAt(bytes, codeAt) > 0;
    const code = isText ? CODES[bytes[mp.contentAt(bytes, codeAt)]!] : undefined;
    if (code === undefined || items !== (code === ':' ? 5 : 3))
      throw new Refusal('its code or argument count is wrong');
    const fieldAt = mp.skip(bytes, codeAt);
    const path = pathAt(bytes, fieldAt, indexBase, fields);
    operations[i] = { code, path, bytes, at: mp.skip(bytes, fieldAt), indexBase };
  }
  return operations;
}
