/** The settings of config.yaml that are numbers of bytes, and how they may be written (config/utils/units.lua). */

export const SIZE_SETTINGS = `memtx.memory memtx.max_tuple_size memtx.min_tuple_size memtx.slab_alloc_granularity
  vinyl.memory vinyl.max_tuple_size vinyl.cache vinyl.page_size vinyl.range_size lua.memory iproto.readahead
  sql.cache_size wal.max_size wal.queue_max_size snapshot.by.wal_size replication.synchro_queue_max_size
  feedback.metrics_limit quiver.memory quiver.run_size flightrec.logs_size flightrec.logs_max_msg_size
  flightrec.requests_size flightrec.requests_max_req_size flightrec.requests_max_res_size`.split(/\s+/);

/** Each is 1024 of the one before. */
const UNITS = ['B', 'KIB', 'MIB', 'GIB', 'TIB', 'PIB'];

/**
 * As a release that takes units reads a size. Undefined for what it refuses.
 *
 *   1024, '1024', '1 kib', '1.5MiB'     taken
 *   '1MB', '1M', '1.5B', 1.5            refused
 */
export function bytesOf(value: unknown): number | undefined {
  if (typeof value === 'number') return Number.isInteger(value) ? value : undefined;
  const [, digits, unit] = (typeof value === 'string' && /^(\d+\.?\d*|\.\d+)\s*([a-z]*)$/i.exec(value)) || [];
  const power = UNITS.indexOf(unit?.toUpperCase() || 'B');
  if (digits === undefined || power < 0 || (power === 0 && !Number.isInteger(Number(digits)))) return undefined;
  return Math.floor(Number(digits) * 1024 ** power);
}

/** A size that is not written as a whole number. */
export interface SpelledSize {
  setting: string;
  /** As JSON. */
  text: string;
  /** Absent if no known release takes it. */
  bytes?: number | undefined;
}
