/** Places where files are not as a server leaves them, and what each costs. */
import type { Vclock } from './vclock.js';

export type DamageCause =
  | 'bad-checksum'
  | 'bad-block'
  | 'bad-header'
  | 'bad-row'
  | 'truncated'
  | 'over-limit'
  | 'log-gap'
  | 'foreign-file'
  | 'missing-file'
  | 'bad-schema'
  | 'bad-page-index'
  | 'bad-metadata'
  /** Not damage: a row behind a good checksum, of a type that some other release or edition may write. */
  | 'unknown-row';

/** No row is stored at the damaged place. */
const EMPTY_PLACES = [
  'blank-end', // zeros where the last log should go on
  'past-the-end', // bytes after an end marker
  'moot-record', // a metadata record that removes what is already gone
  'no-write-missing', // the logs have every LSN all the same
] as const;

/** The rows are read from other files instead. */
const DETOURS = ['older-snapshot', 'checkpoint-runs'] as const;

/** Why no row is lost at a damaged place. */
export type Salvage =
  | (typeof EMPTY_PLACES)[number]
  | (typeof DETOURS)[number]
  | 'renamed' // the header gives the right name
  | 'header' // a neighbour gives what the header said
  | 'stranger' // another instance's log, which replaced none of this one's
  | 'page-index' // it is worked out from its run
  | 'secondary-index'; // it is built from the primary one

/** The LSNs from one to the other, both included. */
export interface LostWrites {
  replica: number;
  from: number;
  to: number;
}

export interface Damage {
  cause: DamageCause;
  file: string;
  offset: number;
  message: string;
  spaceId?: number;
  indexId?: number;
  /** Absent where rows are lost, or may be. */
  salvage?: Salvage | undefined;
  /** In a log: up to where the files are whole, and the writes that are known to be missing after that. */
  wholeUntil?: Vclock;
  lostWrites?: LostWrites[];
  /** A server stops at it, though it would not at every fault with this cause. */
  stopsStart?: true;
}

export type DamageSink = (damage: Damage) => void;

export const losesRows = ({ salvage }: Damage): boolean => salvage === undefined;
export const holdsNothing = ({ salvage }: Damage): boolean => EMPTY_PLACES.some((own) => own === salvage);
export const isBypassed = ({ salvage }: Damage): boolean => DETOURS.some((own) => own === salvage);
