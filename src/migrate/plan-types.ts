/** A plan, as `--json` prints it. docs/report-format.md describes each field. */
import type { Finding, RehearsalReport, Skipped } from '../audit/report-types.js';

export interface TypeChange {
  field: string;
  from: string;
  to: string;
}

export interface IndexPlan {
  name: string;
  action: 'untouched' | 'validated' | 'rebuilt';
  reason: string;
  parts: TypeChange[];
  /** When a hash index becomes a tree. */
  type?: { from: string; to: string };
  /** What the source server's own `alter` would leave undone. */
  serverGap?: string;
  /** Never set: an index keeps its id. It stays for programs that read it. */
  newId?: number;
}

/** Something that reads a field which the plan changes. */
export interface DependentPlan {
  field: string;
  kind: string;
  name: string;
}

/** How a script changes a space. */
export interface ScriptPlan {
  /** `copy`: its rows are copied out, and back into the emptied space. */
  method: 'in-place' | 'copy';
  /** About how long its writes are refused. */
  pauseSeconds: number;
  /** Why the application must be stopped, if it must. */
  stopApplication?: string;
  /** How readers get other answers meanwhile. Beside traffic the script then needs `reads-both-forms`. */
  misleadsReaders?: string;
  /** About how long it takes, and the most memtx memory that it needs beyond what is in use. */
  seconds: number;
  memoryBytes: number;
  /** The step that cannot be undone, in words. */
  noUndoFrom: string;
  declaration?: Declaration;
}

/** What the application should declare afterwards, as Lua tables. */
export interface Declaration {
  /** Absent if the format stays as it is. A field's other options stand as `constraint = <as before>`. */
  format?: string;
  /** The options of each index whose definition changes. */
  indexes: { name: string; options: string }[];
}

export interface SpacePlan {
  name: string;
  engine: string;
  format: TypeChange[];
  indexes: IndexPlan[];
  dependents?: DependentPlan[];
  script?: ScriptPlan;
  rows: number;
  /** Rows whose bytes change. */
  rowsReencoded: number;
  /** Rows that are written or indexed anew, and their size. */
  rowsToRewrite: number;
  bytesToRewrite: number;
  rowsQuarantined: number;
}

export interface Written {
  /** The data directory or the script. */
  path: string;
  quarantine: string | null;
  /** For a data directory: the script that puts it in the input's place. */
  swap?: string;
  /** A server was running on the input, so the directory lacks its later writes. */
  onlyACopy?: true;
  /** Why `swap` will refuse to run. */
  swapRefusal?: string;
  /** Over the spaces of the user. For a script these are the planned numbers. */
  rowsIn: number;
  rowsOut: number;
  rowsQuarantined: number;
}

export interface Plan {
  schemaVersion: 1;
  command: 'alter' | 'repair';
  verdict: 'safe' | 'blocked' | 'done';
  path: string;
  source: string;
  /** When no log was read: the time of the snapshot that the plan is made from. */
  asOf?: string;
  /** With `--until`: how many logged writes the result lacks. */
  laterWrites?: number;
  /** Of spacecheck. */
  version: string;
  targets: string[];
  /** By the name of each target that is a release, its number. */
  releases: Record<string, string>;
  /** The flags that suit this instance for carrying the plan out. */
  writer: '--out' | '--out --allow-replicas' | '--lua';
  /** The choices file that was written. */
  choices?: string;
  spaces: SpacePlan[];
  blockers: Finding[];
  /** Errors that a repair clears. */
  resolved: Finding[];
  /** Errors that the plan does not concern and that the result will still have. */
  remaining: Finding[];
  skipped: Skipped[];
  /** Why the result can serve only the targets; empty when the source can run it too. */
  targetOnly: string[];
  notes: string[];
  /** With --server: how far each binary came with the result. */
  rehearsals?: RehearsalReport[];
  written?: Written;
}

export function planExitCode({ verdict, skipped }: Plan): number {
  if (verdict === 'blocked') return 1;
  return skipped.length > 0 ? 3 : 0;
}
