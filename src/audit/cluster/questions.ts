/** Lua for a live server's console that settles what its files leave open. Each is true if all is well. */

/** The server has the writes of one replica up to an LSN. */
export const hasWrites = (replica: number, lsn: number): string => `(box.info.vclock[${replica}] or 0) >= ${lsn}`;

/** A peer replicates from the server, and has taken the writes of one replica up to an LSN. */
export const hasReached = (peer: number, replica: number, lsn: number): string =>
  `((((box.info.replication[${peer}] or {}).downstream or {}).vclock or {})[${replica}] or 0) >= ${lsn}`;

/** With the server itself, so many members follow it. */
export const hasQuorum = (quorum: number): string =>
  `(function() local n = 1 for _, peer in pairs(box.info.replication) do if (peer.downstream or {}).status == 'follow' then n = n + 1 end end return n >= ${quorum} end)()`;

/** The server has no bucket of these ranges active. */
export function lacksBuckets(ranges: [first: number, last: number][]): string {
  const isAmong = ranges.map(([first, last]) => `b[1] >= ${first} and b[1] <= ${last}`).join(' or ');
  return `not box.space._bucket:pairs():any(function(b) return (b[2] == 'active' or b[2] == 'pinned') and (${isAmong}) end)`;
}

/** The storage's vshard group has so many buckets. */
export const hasBucketCount = (count: number): string =>
  `require('vshard').storage.internal.total_bucket_count == ${count}`;
