/** Tarantool's JSON paths: `a.b[2]["c d"][*]`. */
import { malformed } from '../errors.js';
import { ARRAY, MAP, STR, compareBytes, contentAt, isInteger, kindAt, lengthAt, numberAt, skip } from './cursor.js';

/** A map key, a zero-based array index, or `ANY`. */
export type Step = string | number;
export const ANY = -1;

const STEP = /\[(?:(\d+)|"([^"]+)"|'([^']+)'|(\*))\]|(?:\.|^)([\p{Alphabetic}_][\p{Alphabetic}\p{Nd}_]*)/uy;

export function parsePath(text: string): Step[] {
  const steps: Step[] = [];
  for (let at = 0; at < text.length; at = STEP.lastIndex) {
    STEP.lastIndex = at;
    const match = STEP.exec(text);
    if (!match || Number(match[1]) === 0) throw malformed(`"${text}" is not a JSON path (position ${at + 1})`);
    const [, index, doubleQuoted, singleQuoted, star, name] = match;
    if (index) steps.push(Number(index) - 1);
    else if (star) steps.push(ANY);
    else steps.push(doubleQuoted ?? singleQuoted ?? name!);
  }
  return steps;
}

function formatStep(step: Step): string {
  if (typeof step === 'number') return step === ANY ? '[*]' : `[${step + 1}]`;
  if (/^[\p{Alphabetic}_][\p{Alphabetic}\p{Nd}_]*$/u.test(step)) return `.${step}`;
  return step.includes('"') ? `['${step}']` : `["${step}"]`;
}

export const formatPath = (steps: readonly Step[]): string => steps.map(formatStep).join('');

export const samePath = (a: readonly Step[], b: readonly Step[]): boolean =>
  a.length === b.length && a.every((step, i) => step === b[i]);

const encodedKeys = new Map<string, Buffer>();

export function isKey(bytes: Buffer, at: number, name: string): boolean {
  if (kindAt(bytes, at) !== STR) return false;
  let key = encodedKeys.get(name);
  if (!key) {
    if (encodedKeys.size > 4096) encodedKeys.clear();
    encodedKeys.set(name, (key = Buffer.from(name)));
  }
  const start = contentAt(bytes, at);
  return compareBytes(bytes, start, start + lengthAt(bytes, at), key, 0, key.length) === 0;
}

/** Where one step from the value at `at` leads, or -1. As on a server, `[n]` also finds a map's integer key n. */
export function stepInto(bytes: Buffer, at: number, step: Step): number {
  const kind = kindAt(bytes, at);
  if (kind !== ARRAY && kind !== MAP) return -1;
  const length = lengthAt(bytes, at);
  let next = contentAt(bytes, at);
  if (kind === ARRAY) {
    if (typeof step === 'string' || step < 0 || step >= length) return -1;
    for (let i = 0; i < step; i++) next = skip(bytes, next);
    return next;
  }
  for (let i = 0; i < length; i++) {
    const found =
      typeof step === 'string'
        ? isKey(bytes, next, step)
        : isInteger(kindAt(bytes, next)) && numberAt(bytes, next) === step + 1;
    next = skip(bytes, next);
    if (found) return next;
    next = skip(bytes, next);
  }
  return -1;
}

export function follow(bytes: Buffer, at: number, path: readonly Step[], from = 0, to = path.length): number {
  for (let i = from; i < to && at >= 0; i++) at = stepInto(bytes, at, path[i]!);
  return at;
}
