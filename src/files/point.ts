/** The POINT of `--until`: a vclock, or a time. */
import { usage } from '../errors.js';
import type { Vclock } from './vclock.js';

/** A vclock has only the components that were named, and may have zeros. A time is in seconds. */
export type Point = { vclock: Vclock } | { time: number };

const MAX_REPLICA_ID = 31;
const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/i;

/** As `--until` takes it, with nothing that a shell would change. */
export const vclockAsPoint = (vclock: Vclock): string =>
  Object.entries(vclock)
    .map(([id, lsn]) => `${id}:${lsn}`)
    .join(',');

export const formatTime = (seconds: number): string => new Date(Math.ceil(seconds * 1000)).toISOString();

export const formatPoint = (point: Point): string =>
  'time' in point ? new Date(point.time * 1000).toISOString() : vclockAsPoint(point.vclock);

function parseTime(text: string): Point | undefined {
  const [, day, minute = '00:00', second = '00', fraction = '0', zone] = TIME.exec(text) ?? [];
  if (day === undefined) return undefined;
  if (zone === undefined)
    throw usage(`--until ${text} has no time zone. Write ${day}T${minute}:${second}Z for UTC, or end it as in +03:00`);
  const offset = /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}` : 'Z';
  const ms = Date.parse(`${day}T${minute}:${second}${offset}`);
  // `Date` takes the 30th of February for a day in March.
  if (Number.isNaN(ms) || !new Date(day).toISOString().startsWith(day)) return undefined;
  return { time: ms / 1000 + Number(`0.${fraction}`) };
}

/** Also as a server prints it: `{1: 500, 2: 20}`. */
function parseComponents(text: string): Point | undefined {
  const vclock: Vclock = {};
  for (const component of text.replace(/^\{(.*)\}$/s, '$1').split(',')) {
    const [, id, lsn] = /^\s*"?(\d{1,2})"?\s*:\s*(0|[1-9]\d{0,14})\s*$/.exec(component) ?? [];
    if (id === undefined || Number(id) > MAX_REPLICA_ID || Number(id) in vclock) return undefined;
    vclock[Number(id)] = Number(lsn);
  }
  return { vclock };
}

export function parsePoint(text: string): Point {
  const point = parseTime(text.trim()) ?? parseComponents(text.trim());
  if (point) return point;
  throw usage(`--until takes a vclock such as 1:500,2:20 or a time such as 2026-12-21T03:00:00Z, and not "${text}"`);
}

export const hasReached = (vclock: Vclock, point: Vclock): boolean =>
  Object.entries(point).every(([id, lsn]) => (vclock[Number(id)] ?? 0) >= lsn);

/**
 * Whether a snapshot may hold a write from after a point. For the point 1:500,
 *
 *   {1: 400, 2: 20}   is before it
 *   {1: 500}          is at it
 *   {1: 500, 2: 40}   may be past it: replica 2 may have written after 1:500, as it does after a switch
 */
export function mayBePast(snapshot: Vclock, point: Vclock): boolean {
  const isPast = Object.entries(point).some(([id, lsn]) => (snapshot[Number(id)] ?? 0) > lsn);
  const hasOtherWriters = Object.keys(snapshot).some((id) => id !== '0' && !(id in point));
  return isPast || (hasOtherWriters && hasReached(snapshot, point));
}
