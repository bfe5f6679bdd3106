import { sum } from '../util.js';

/** The last LSN of each replica id. Component 0 counts the rows of local spaces. */
export type Vclock = Record<number, number>;

export function parseVclock(text: string): Vclock | undefined {
  if (!/^\{\s*(\d{1,2}:\s*\d{1,16}\s*,?\s*)*\}$/.test(text)) return undefined;
  const pairs = [...text.matchAll(/(\d+):\s*(\d+)/g)].map(([, id, lsn]) => [Number(id), Number(lsn)] as const);
  return Object.fromEntries(pairs.filter(([, lsn]) => lsn > 0));
}

export const formatVclock = (vclock: Vclock): string =>
  `{${Object.entries(vclock)
    .map(([id, lsn]) => `${id}: ${lsn}`)
    .join(', ')}}`;

/** The sum that names a file. */
export const signatureOf = (vclock: Vclock): number => sum(Object.values(vclock));

/** Without component 0, which no other member gets. */
export const replicated = (vclock: Vclock): Vclock =>
  Object.fromEntries(Object.entries(vclock).filter(([id]) => id !== '0'));

export const isAheadOf = (a: Vclock, b: Vclock): boolean =>
  Object.entries(a).some(([id, lsn]) => lsn > (b[Number(id)] ?? 0));

export const fileName = (number: number, extension: string): string =>
  `${String(number).padStart(20, '0')}.${extension}`;
