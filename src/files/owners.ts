/**
 * Whose a folder of logs or vinyl files is. A backup has its server's uuid, so the uuid does not tell:
 *
 *   data/snap     100.snap 200.snap
 *   data/backup   100.snap
 *   data/wal      100.xlog 200.xlog     they continue both, and only data/snap has a server
 *
 * So two snapshot directories are weighed by the signs of being the server's. None is proof, and a draw decides nothing.
 */
import { basename, dirname, sep } from 'node:path';
import { getOrAdd } from '../util.js';
import { hasCopyWord, isNamedAsCopy } from './copy-names.js';
import { SWAP_SCRIPT } from './directory.js';
import { type Listings, lastNumberOf } from './listings.js';
import { realPath } from './user-files.js';
import { type Extension, usualPlaces } from './usual-places.js';

/** A snapshot directory's claim to the files of one kind in `dir`. */
export interface Claim {
  snapDir: string;
  dir: string;
  extension: Extension;
}

/** `rival` is absent from a doubt when no other snapshot directory is in sight. */
export type Ownership = { is: 'own' } | { is: 'foreign'; rival: string } | { is: 'unclear'; rival?: string };

export class Owners {
  readonly #byUuid = new Map<string, Map<string | undefined, string[]>>();
  /** By pair of snapshot directories, the lead of the first over the second as their logs showed it. */
  readonly #leadsByLogs = new Map<string, number>();

  constructor(readonly listings: Listings) {}

  /** Those of the folders whose snapshots are of this instance. */
  withSnapshotsOf(uuid: string, folders: string[]): string[] {
    return folders.filter((dir) => this.listings.newestHeader(dir, 'snap')?.instance === uuid);
  }

  /** The same for the folder above `parent`, `parent` itself and two levels below it. */
  around(uuid: string, parent: string): string[] {
    const index = getOrAdd(this.#byUuid, parent, () => {
      const { folders, numberedFolders } = this.listings.of(parent);
      const below = folders.flatMap((dir) => [
        ...this.listings.of(dir).folders,
        ...this.listings.of(dir).numberedFolders,
      ]);
      const groups = new Map<string | undefined, string[]>();
      for (const dir of [dirname(parent), parent, ...folders, ...numberedFolders, ...below])
        getOrAdd(groups, this.listings.newestHeader(dir, 'snap')?.instance, () => []).push(dir);
      return groups;
    });
    return index.get(uuid) ?? [];
  }

  isOutput(snapDir: string): boolean {
    return this.listings.of(snapDir).names.has(SWAP_SCRIPT);
  }

  /** One that has files of its own which go as far does not need these, and the result of `--out` needs none. */
  #hasUseFor({ snapDir, dir, extension }: Claim): boolean {
    const usual = usualPlaces(snapDir, extension);
    if (usual.includes(dir)) return true;
    const endOf = (place: string): number => lastNumberOf(this.listings.of(place)[extension]);
    return !this.isOutput(snapDir) && [snapDir, ...usual].every((place) => endOf(place) < endOf(dir));
  }

  #signs({ snapDir, dir, extension }: Claim, other: string): number {
    const [own, found] = [this.listings.of(snapDir), this.listings.of(dir)];
    const start = lastNumberOf(own.snap);
    const isInside = snapDir.startsWith(dir + sep) && !other.startsWith(dir + sep);
    const isCopy = isNamedAsCopy(snapDir, other) && !dir.split(sep).includes(basename(snapDir));
    const otherStart = lastNumberOf(this.listings.of(other).snap);
    const isOutlived = own.snap.some(({ number }) => number === otherStart) || otherStart < found[extension][0]!.number;
    return [
      start > otherStart,
      // It has the other's newest snapshot too, or the files no longer reach back to that one.
      start > otherStart && isOutlived,
      usualPlaces(snapDir, extension).includes(dir),
      !isCopy && !isInside && !this.isOutput(snapDir),
      // A server keeps its logs from its oldest snapshot on.
      extension === 'xlog' && own.snap[0]?.number === found.xlog[0]?.number,
      // A server that writes these files elsewhere has no current ones beside its snapshot.
      lastNumberOf(own[extension]) < start,
    ].filter(Boolean).length;
  }

  /** Above zero if the claim is better than the rival's. Vinyl files go where the logs went. */
  #lead(claim: Claim, rival: string): number {
    const pair = JSON.stringify([claim.snapDir, rival]);
    const lead = this.#signs(claim, rival) - this.#signs({ ...claim, snapDir: rival }, claim.snapDir);
    if (claim.extension === 'vylog') return this.#leadsByLogs.get(pair) ?? lead;
    if (lead !== 0) this.#leadsByLogs.set(pair, lead);
    return lead;
  }

  /** `others` have snapshots with the uuid of the files. */
  judge(claim: Claim, others: string[]): Ownership {
    const { snapDir, dir } = claim;
    const rivals = others.filter(
      (other) => this.#hasUseFor({ ...claim, snapDir: other }) && realPath(other) !== realPath(snapDir),
    );
    // The server's own snapshots may be on another disk.
    if (rivals.length === 0) return { is: hasCopyWord(snapDir, dir) ? 'unclear' : 'own' };
    const leads = rivals.map((rival) => ({ rival, lead: this.#lead(claim, rival) }));
    const { rival, lead } = leads.reduce((worst, own) => (own.lead < worst.lead ? own : worst));
    if (lead > 0) return { is: 'own' };
    return { is: lead < 0 ? 'foreign' : 'unclear', rival };
  }
}
