import { createHash } from 'node:crypto';

export function getOrAdd<K, V>(
  map: Pick<Map<K, V>, 'get'> & { set(key: K, value: V): unknown },
  key: K,
  make: () => V,
): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

export function groupBy<T>(items: T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) getOrAdd(groups, keyOf(item), () => []).push(item);
  return groups;
}

/** Three-way comparison by `<`, which for strings does not depend on the locale. */
export function order<T extends number | bigint | string>(a: T, b: T): number {
  if (a < b) return -1;
  return a > b ? 1 : 0;
}

export const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

export const count = (n: number, noun: string, plural = `${noun}s`): string => `${n} ${n === 1 ? noun : plural}`;

/** Twelve hex digits that depend on nothing but `parts`. */
export function shortId(...parts: (string | Buffer)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return hash.digest('hex').slice(0, 12);
}

/** A structured clone turns a Buffer into a plain Uint8Array; this turns it back without copying. */
export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export const powerOfTwo = (wanted: number, least: number, most: number): number =>
  Math.min(most, Math.max(least, 2 ** Math.ceil(Math.log2(Math.max(1, wanted)))));

let lastBreath = 0;

/** Lets signal handlers and the spinner run during long synchronous work. Cheap to call often. */
export async function breathe(): Promise<void> {
  if (performance.now() - lastBreath < 40) return;
  await new Promise(setImmediate);
  lastBreath = performance.now();
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
