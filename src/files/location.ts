/** Where one instance's files are, as locate.ts finds them. */
import type { Configured } from './cluster-config.js';

export interface Unread {
  file: string;
  /** A sentence that names the file and says what to do, with no full stop. */
  reason: string;
  /** It could hold writes of the instance that carries it. Otherwise it only lies in the same folder. */
  isOwn: boolean;
}

export interface Location {
  /** As shown to the user. */
  path: string;
  /** The instance's name, where a cluster's configuration gives one. */
  name?: string;
  configured?: Configured;
  snapDir: string;
  /** Undefined when a snapshot is read alone. */
  walDir: string | undefined;
  vinylDir: string | undefined;
  /** A file that was named, in place of the directory's newest snapshot. */
  file?: string;
  /** The directories that only the instance's uuid led to. */
  foundNearby?: string[];
  /** About the files around it that were left out, with good reason. */
  notes?: string[];
  /** What could hold data and is not read. The first instance of a folder also carries what belongs to none. */
  unread?: Unread[];
  /** Why it cannot be opened until the operator says or does more. */
  problem?: string | undefined;
  /** As in `LayoutOptions` of locate.ts. */
  mvcc?: boolean | undefined;
  shardIndex?: string | undefined;
}
