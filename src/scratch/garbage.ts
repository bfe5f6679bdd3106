/**
 * V8 collects when its own heap fills, and counts a buffer there as a few bytes. With wide rows, 100 MB of dead buffers
 * pile up between two collections, and the allocator never gives that memory back. So they are collected sooner.
 */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MIB } from './budget.js';

const SLACK_BYTES = 12 * MIB;

type Collect = (options: { type: 'minor' }) => void;
let collect: Collect | undefined;
/** The least that buffers have taken since the last collection. */
let least = Infinity;

export function collectBuffers(): void {
  const taken = getHeapStatistics().external_memory;
  least = Math.min(least, taken);
  if (taken < least + SLACK_BYTES) return;
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as Collect;
  collect({ type: 'minor' });
  least = Infinity;
}
