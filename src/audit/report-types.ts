/** The audit report, as `--json` prints it. docs/report-format.md describes each field. */
import type { FindingKind } from '../causes/entry.js';
import type { Cartridge } from '../files/cartridge.js';
import type { Configured } from '../files/cluster-config.js';
import type { LostWrites } from '../files/damage.js';
import type { LayoutOptions, Location } from '../files/locate.js';
import type { Vclock } from '../files/vclock.js';

export const REPORT_VERSION = 1;

export type Verdict = 'clean' | 'warnings' | 'errors' | 'incomplete';

export interface FindingRow {
  primaryKey: string;
  key: string;
  /** The key with each unusual encoding named: `[5 as uint32]`. */
  storedKey: string;
  keyHex: string;
  /** The ordinary key, where its bytes are not the stored ones. */
  ordinaryKeyHex?: string;
  tupleHex: string;
  /** As in `Finding.rowIds`. */
  rowId?: number;
  /** The last run, or the baseline, did not have this row in this fault. */
  isNew?: true;
  /** Where two members differ: the row of each under this key, or null. */
  sides?: { here: string | null; there: string | null };
}

/** The parts of a finding's words, for the text and the page, which say once what several findings share. */
export interface WordParts {
  /** The message without its cause's sentence. */
  particulars: string;
  /** A remedy that has statements, with and without them. It says nothing of a remedy that a plan puts in its place. */
  remedy?: { whole: string; advice: string };
}

/** Rows of one space between two primary keys, both included. A null leaves that side open. */
export interface Loss {
  space: string;
  fromKey: string | null;
  toKey: string | null;
}

export interface Finding {
  id: string;
  kind: FindingKind;
  severity: 'error' | 'warning';
  cause: string;
  space: string | null;
  index: string | null;
  rules: string[];
  blocksStartup: string[];
  message: string;
  remedy: string;
  rowCount: number;
  rows: FindingRow[];
  file?: string;
  offset?: number;
  /** On the one finding that stands for all the duplicate groups that are not listed. */
  groupCount?: number;
  inversionCount?: number;
  /** A baseline holds it and all its rows. */
  accepted?: true;
  /** With `identifyRows`: a number for each row, listed or not, that lasts as long as its keys do. */
  rowIds?: number[];
  /** With a history: the last run did not have it. */
  isNew?: true;
  /** How many of its rows the last run, or the baseline, did not have. */
  newRows?: number;
  /** Lua that cures it, for the old server's console and then for the new one's. The remedy has it too. */
  statements?: {
    before: string[];
    after: string[];
    /** The new release has run on the files already, and `before` is for it too. */
    isOnNewServer?: true;
  };
  /** The files cannot tell whether it is a fault. This Lua, in the instance's console, is true if it is none. */
  settledBy?: string;
  /** What real servers said of it in a rehearsal. */
  confirmedBy?: { release: string; said: string }[];
  /** For damage: no row is behind it, so `repair` cures it. */
  holdsNothing?: true;
  /** For damage: every row is still on disk, so `repair` cures it. */
  losesNothing?: true;
  /** For other damage: what is known of the rows that were there, or of the logged writes. */
  lostRows?: Loss[];
  lostWrites?: LostWrites[];
  /** Internal. `withoutWordParts` keeps it out of JSON, and out of what the library returns. */
  wordParts?: WordParts;
}

export interface RehearsalReport {
  /** The version that the binary gives. */
  build: string;
  /** The rules that it spoke for. */
  rules: string[];
  mode: 'schema' | 'full';
  /** The last step that it came through. `all` still allows for rows or views that it refused. */
  reached: 'nothing' | 'start' | 'all';
}

/** The `space` of something skipped that is not about one space. */
export const WHOLE_INSTANCE = '*';

export interface Skipped {
  space: string;
  index: string | null;
  reason: string;
  /** A file or folder that could hold data and was not read. */
  file?: string;
  accepted?: true;
}

export const skippedFiles = ({ unread = [] }: Location): Skipped[] =>
  unread.map(({ file, reason }) => ({ space: WHOLE_INSTANCE, index: null, reason, file }));

export interface SpaceReport {
  id: number;
  name: string;
  engine: string;
  /** Null when the space was skipped. */
  rows: number | null;
  digest: string | null;
  local: boolean;
  /** The indexes that were checked. */
  indexes: string[];
  /** For a sharded space: a digest of its format and its indexes. */
  definition?: string;
}

export type SpaceDigest = Pick<SpaceReport, 'id' | 'name' | 'rows' | 'digest'>;

/** Times are in seconds since 1970. */
export interface Timeline {
  /** Whose files they are: a running server's, a stopped one's in their place, or a copy. */
  files: 'running' | 'stopped' | 'copy' | 'copy-of-stopped';
  /** When a copy was made. Other files are as of their report's `checkedAt`, which a merge puts here. */
  asOf?: number;
  /** By replica id, a few of its writes and the last, each as its LSN and the time by which it was made. */
  writes: Record<number, [lsn: number, time: number][]>;
  /** Of its last write since its snapshot, local ones included; or 0. */
  lastOwnWrite: number;
  /** How far back `--until` reaches, and from where it can serve a replica. */
  oldestSnapshot: Vclock;
  oldestLog?: { vclock: Vclock; time: number };
}

export interface MemberReport {
  /** In `_cluster`; null for an anonymous replica. */
  id: number | null;
  /** Of the member that these files show as the primary. */
  primaryId: number | null;
  peers: { id: number; uuid: string; name?: string }[];
  schemaVersion: string | null;
  /** Some member owns the synchronous queue. */
  isPromoted: boolean;
  hasSynchronousSpaces: boolean;
  /** They still wait for a quorum, and the next leader may cancel them. */
  hasUnconfirmedWrites?: true;
  /** About what its memtx rows take in a server. */
  memtxBytes: number;
  largestRow: { memtx: number; vinyl: number };
  /** The ids of the members that have written more than once in the logs, with another's writes in between. */
  takingTurns?: number[];
  /** For an instance that Cartridge runs, unless a config.yaml names it. */
  cartridge?: Cartridge;
  /** For a member that has peers. Reports of earlier releases lack it. */
  timeline?: Timeline;
  configured?: Configured;
  /** By release, where the file has conditions. */
  configuredOn?: Record<string, Configured>;
}

export interface BucketsReport {
  /** Each is the first and the last bucket of a range. */
  active: [number, number][];
  moving: [number, number][];
  /** They have been so from this time at the latest. */
  since: string;
}

export interface ShardingReport {
  shards: number;
  /** From a config.yaml. Without it, buckets past the highest that was seen cannot be missed. */
  bucketCount: number | null;
  seen: number;
  missing: number;
  /** How many of vshard's groups, or clusters, they were taken for, if more than one. */
  groups?: number;
  /** False if every bucket is there twice, as with two clusters. */
  compared: boolean;
}

export interface InstanceReport {
  path: string;
  /** From a cluster's configuration: its name, and the settings that another command needs to read it alike. */
  name?: string;
  layout?: LayoutOptions;
  host: string;
  /** Null, like the identity below, when the instance could not be opened. */
  source: string | null;
  uuid: string | null;
  replicaSet: string | null;
  vclock: Vclock | null;
  /** When the newest row was written. */
  dataTime: string | null;
  /** The age in seconds that `dataTime` was held against, if any. */
  maxAge?: number;
  /** No log was found or read, so the rows are those of the snapshot of `dataTime`. */
  snapshotOnly?: true;
  /** With `--until`: how many logged writes after `vclock` were left out. */
  laterWrites?: number;
  /** Its rows at `vclock` depend on those writes, so they are not compared with a peer's. */
  isUndecided?: true;
  /** Its spaces at the points where it was compared with peers that are behind it. */
  earlier?: { vclock: Vclock; spaces: SpaceDigest[] }[];
  /** The instance with the same uuid that this one is taken for a copy of. */
  copyOf?: string;
  member?: MemberReport;
  /** For a vshard storage. */
  buckets?: BucketsReport;
  spaces: SpaceReport[];
  findings: Finding[];
  skipped: Skipped[];
  notes: string[];
  /** Whether filters left out any space or index. */
  filtered: boolean;
  /** Those that it was checked under. With --server they can differ from one instance to the next. */
  targets?: string[];
  rehearsals?: RehearsalReport[];
}

export interface ReplicaSetReport {
  uuid: string;
  /** Positions in `instances`. */
  members: number[];
  /** Members whose rows were compared with another's, at a vclock that the two share. */
  compared: number[];
  /** From `report`: with audits of these members up to this point, the others could be compared too. */
  toCompare?: { until: string; members: number[]; arguments: string[][] };
}

export interface BaselineOutcome {
  accepted: number;
  new: number;
  /** Entries of the baseline that matched nothing. */
  obsolete: { id: string; kind: string; space: string | null; index: string | null }[];
}

export interface UpgradeAnswer {
  /** The release's number. */
  target: string;
  answer: 'yes' | 'no' | 'unknown';
  ground: 'rehearsed' | 'modelled' | 'not known';
}

export interface AuditReport {
  schemaVersion: typeof REPORT_VERSION;
  verdict: Verdict;
  /** For each target that is a release. Reports of earlier versions lack it. */
  upgrade?: UpgradeAnswer[];
  checkedAt: string;
  /** Of spacecheck. */
  version?: string;
  targets: string[];
  /** By the name of each target that is a release, its number. */
  releases?: Record<string, string>;
  instances: InstanceReport[];
  replicaSets: ReplicaSetReport[];
  sharding?: ShardingReport;
  baseline?: BaselineOutcome;
  redacted?: true;
}

export function verdictOf(instances: readonly InstanceReport[]): Verdict {
  const findings = instances.flatMap((instance) => instance.findings);
  if (findings.some(({ severity }) => severity === 'error')) return 'errors';
  if (instances.some(({ skipped }) => skipped.length > 0)) return 'incomplete';
  return findings.length > 0 ? 'warnings' : 'clean';
}

/** The instances without what a baseline has accepted. */
export const unaccepted = (instances: readonly InstanceReport[]): InstanceReport[] =>
  instances.map((instance) => ({
    ...instance,
    findings: instance.findings.filter(({ accepted }) => !accepted),
    skipped: instance.skipped.filter(({ accepted }) => !accepted),
  }));

export function exitCodeOf({ instances }: AuditReport, strict = false): number {
  const open = unaccepted(instances);
  if (strict && open.some(({ findings }) => findings.length > 0)) return 1;
  return { clean: 0, warnings: 0, errors: 1, incomplete: 3 }[verdictOf(open)];
}
