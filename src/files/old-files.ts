/**
 * A starting server reads the header of every snapshot and log in its directories, even of those that it does not need.
 * It takes any name that starts with digits for a number, and opens the file under that number's 20-digit name.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SpacecheckError, isBadData } from '../errors.js';
import { type DataFile, type FileType, openDataFile, closeFile } from './data-file.js';
import { listDirectory } from './directory.js';
import type { Location } from './locate.js';
import { fileName, signatureOf } from './vclock.js';

export interface BadOldFile {
  path: string;
  /** Reads on from the file's name. */
  problem: string;
}

function headerProblem(path: string, type: FileType, signature: number, instance: string): string | undefined {
  try {
    const file = openDataFile(path, type);
    closeFile(file);
    if (type === 'XLOG' && file.instance !== instance) return `it was written by instance ${file.instance}`;
    return signatureOf(file.vclock!) === signature ? undefined : 'its name disagrees with its VClock';
  } catch (error) {
    if (isBadData(error)) return error.message.replace(`${path}: `, '');
    // A running server removes old files, and one that may not be read here may be readable by the server.
    if (error instanceof SpacecheckError) return undefined;
    throw error;
  }
}

/** `isRead` tells the files that were opened for their rows, and have been judged by that. */
export function badOldFiles(location: Location, snapshot: DataFile, isRead: (path: string) => boolean): BadOldFile[] {
  if (location.file !== undefined) return [];
  const kinds = [
    [location.snapDir, 'snap', 'SNAP'],
    [location.walDir, 'xlog', 'XLOG'],
    [location.vinylDir, 'vylog', 'VYLOG'],
  ] as const;
  const found: BadOldFile[] = [];
  for (const [dir, extension, type] of kinds) {
    if (dir === undefined) continue;
    for (const name of listDirectory(dir).filter((own) => new RegExp(`^\\d+\\.${extension}$`).test(own))) {
      const path = join(dir, name);
      const signature = Number.parseInt(name, 10);
      const fullName = fileName(signature, extension);
      let problem: string | undefined;
      if (name !== fullName && !existsSync(join(dir, fullName)))
        problem = `a server looks for it as ${fullName}, which is not there`;
      else if (name === fullName && !isRead(path)) problem = headerProblem(path, type, signature, snapshot.instance);
      if (problem) found.push({ path, problem });
    }
  }
  return found;
}
