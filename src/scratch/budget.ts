/** How `--memory-limit` is shared out. The fixed costs are measured resident sizes, with room to spare. */
import { availableParallelism } from 'node:os';
import { usage } from '../errors.js';
import type { Meter } from './meter.js';

export const MIB = 2 ** 20;
export const DEFAULT_MEMORY_LIMIT = 512 * MIB;
export const LEAST_MEMORY_LIMIT = 128 * MIB;
const MAIN_THREAD_COST = 120 * MIB;
const WORKER_COST = 60 * MIB;
const SPILL_STORE_COST = 40 * MIB;

export interface ResourceOptions {
  /** Bytes for the whole process. */
  memoryLimit?: number | undefined;
  /** Threads that scan, the main one included. By default the cores, for input large enough to repay them. */
  jobs?: number | undefined;
  tempDir?: string | undefined;
  meter?: Meter | undefined;
  /** Overrides the shares that follow from the limit; zero sends everything to disk. */
  shares?: Partial<Pick<Budget, 'scratchBytes' | 'sortBytes'>> | undefined;
}

export interface Budget {
  jobs: number;
  /** The user chose the number of threads, so they all start even for little work. */
  areJobsGiven: boolean;
  /** For spools, shared by all threads. */
  scratchBytes: number;
  /** For the sorters of one thread. */
  sortBytes: number;
}

export function budgetOf({ memoryLimit = DEFAULT_MEMORY_LIMIT, jobs, shares }: ResourceOptions): Budget {
  if (!(memoryLimit >= LEAST_MEMORY_LIMIT)) {
    throw usage(`the memory limit must be at least ${LEAST_MEMORY_LIMIT / MIB}MB, most of which Node itself needs`);
  }
  const affordable = 1 + Math.floor((memoryLimit - MAIN_THREAD_COST) / 2 / WORKER_COST);
  const threads = Math.max(1, Math.min(jobs ?? availableParallelism(), affordable));
  const spare = memoryLimit - MAIN_THREAD_COST - (threads - 1) * WORKER_COST - SPILL_STORE_COST;
  const share = (part: number, most: number): number => Math.floor(Math.min(most, Math.max(2 * MIB, spare * part)));
  return {
    jobs: threads,
    areJobsGiven: jobs !== undefined,
    scratchBytes: share(0.3, 2047 * MIB),
    sortBytes: share(0.2 / threads, 512 * MIB),
    ...shares,
  };
}

/** `repaid` is how many threads the work at hand would keep busy for longer than they take to start. */
export const threadsFor = ({ jobs, areJobsGiven }: Budget, repaid: number): number =>
  areJobsGiven ? jobs : Math.min(jobs, Math.ceil(repaid));

/** Reads `512M`, `512MB`, `0.5GiB` or a count of bytes. Every unit is a power of 1024. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?|\.\d+)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim());
  if (!match) throw usage(`"${text}" is not a size such as 512M or 0.5GiB`);
  return Math.floor(Number(match[1]) * 1024 ** ' kmgt'.indexOf(match[2]?.toLowerCase() ?? ' '));
}
