/**
 * Where a new data directory is built: beside its destination, under a name that says it is unfinished. It is
 * renamed only when complete, synced and verified, so the destination is either absent or right.
 */
import { chmodSync, chownSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { SpacecheckError, io, systemCode } from '../../errors.js';
import { PARTIAL_MARK, listDirectory } from '../../files/directory.js';
import { type Location, inputsOf } from '../../files/locate.js';
import type { PinnedFiles } from '../../files/pin.js';
import { realPath, requireOutside } from '../../files/user-files.js';
import { removeOnExit } from '../../scratch/cleanup.js';
import { syncPath } from '../../scratch/fd.js';

export function requireDestination(path: string, location: Location): void {
  requireOutside(path, [location.path, ...inputsOf(location)]);
  const target = realPath(path);
  const existing = io('use', path, () => statSync(target, { throwIfNoEntry: false }));
  const refuse = (cause: string): Error => new SpacecheckError('REFUSED', `${path} ${cause}`);
  if (!existing) return;
  if (!existing.isDirectory()) throw refuse('exists and is not a directory');
  if (listDirectory(target).length > 0) throw refuse('is not empty; give a new or empty directory');
  if (existing.dev !== statSync(dirname(target)).dev)
    throw refuse('is a mount point, which cannot be put in place by a rename; give a directory inside it');
}

function isRunning(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) !== 'ESRCH';
  }
}

export class Staging {
  readonly dir: string;
  /** Never looser than any file that was read. */
  readonly fileMode: number;
  readonly discard: () => void;
  readonly #target: string;
  readonly #owner: { uid: number; gid: number };
  readonly #dirMode: number;

  constructor(path: string, { snapshot, logs, runs, location }: PinnedFiles) {
    this.#target = realPath(path);
    const [parent, prefix] = [dirname(this.#target), basename(this.#target) + PARTIAL_MARK];
    const inputs = [snapshot, ...logs, ...[...runs.values()].map(({ data }) => data)];
    this.fileMode = inputs.reduce((mode, file) => mode & file.mode, 0o666) | 0o400;
    const dirs = [location.snapDir, location.walDir, location.vinylDir, this.#target].flatMap((dir) =>
      dir === undefined ? [] : (statSync(dir, { throwIfNoEntry: false }) ?? []),
    );
    // The owner keeps every right to the directory, or no server could write its logs there.
    this.#dirMode = dirs.reduce((mode, dir) => mode & dir.mode, 0o775) | 0o700;
    this.#owner = snapshot.owner;
    this.dir = join(parent, prefix + String(process.pid));
    io('create', path, () => {
      mkdirSync(parent, { recursive: true });
      for (const name of readdirSync(parent).filter(
        (other) => other.startsWith(prefix) && /^\d+$/.test(other.slice(prefix.length)),
      )) {
        if (!isRunning(Number(name.slice(prefix.length)))) rmSync(join(parent, name), { recursive: true, force: true });
      }
      mkdirSync(this.dir, { mode: 0o700 });
    });
    this.discard = removeOnExit(this.dir);
  }

  /** Run as root, the files go to the owner of the input, who is the one that must open them. */
  #settle(path: string): void {
    if (process.getuid?.() === 0) chownSync(path, this.#owner.uid, this.#owner.gid);
    if (!statSync(path).isDirectory()) return;
    for (const name of readdirSync(path)) this.#settle(join(path, name));
    chmodSync(path, this.#dirMode);
    syncPath(path);
  }

  /** `snapshot` is the file to give its real name: until then no server would start from the directory's data. */
  publish(snapshot: string): void {
    io('finish', this.#target, () => {
      renameSync(snapshot, snapshot.replace(/\.inprogress$/, ''));
      this.#settle(this.dir);
      renameSync(this.dir, this.#target);
      syncPath(dirname(this.#target));
    });
  }
}
