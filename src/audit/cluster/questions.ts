/** Lua for a live server's console that settles what its files leave open. Each is true if all is well. */

/** The server has the writes of one replica up to an LSN. */
export const hasWrites = (replica: number, lsn: number): string => `(box.info.vclock[${replica}] or 0) >= ${lsn}`;

/** A peer replicates from the server, and has taken the writes of one replica up to an LSN. */
export const hasReached = (peer: number, replica: number, lsn: number): string =>
  `((((box.info.replication[${peer}] or {}).downstream or {}).vclock or {})[${replica}] or 0) >= ${lsn}`;

/** With the server itself, so many members follow it. */
export const hasQuorum = (quorum: number): string =>
  `(function() local n = 1 for _, peer in pairs(box.info.replication) do if (peer.downstream or {}).status == 'follow' then n = n + 1 end end return n >= ${quorum} end)()`;

/** The server does not have a bucket active. */
export const lacksBucket = (bucket: number): string =>
  `not ({active = true, pinned = true})[(box.space._bucket:get(${bucket}) or {})[2] or '']`;

/** The storage's vshard group has so many buckets. */
export const hasBucketCount = (count: number): string =>
  `require('vshard').storage.internal.total_bucket_count == ${count}`;
