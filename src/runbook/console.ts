/** The Lua of a runbook. Each piece runs on the old release and on the new one, and can be run twice. */
import { luaString } from '../escape.js';

const STORAGE = `package.loaded['vshard.storage']`;

/** Whether `test` holds for each other member of the replica set, as `peer`. */
const everyPeer = (test: string): string =>
  `(function() for _, peer in pairs(box.info.replication) do if not (${test}) then return false end end return true end)()`;

const hasReceived = (peer: string, lsn: string): string =>
  `((${peer}.downstream or {}).vclock or {})[box.info.id] ~= nil and ${peer}.downstream.vclock[box.info.id] >= ${lsn}`;

export const SNAPSHOT = 'box.snapshot()';

/** 3.x is running before it has applied its config.yaml and loaded the application. */
export const IS_UP = [
  `box.info.status == 'running'`,
  `not (package.loaded.config and package.loaded.config.info and package.loaded.config:info().status:find('progress'))`,
  everyPeer(`not peer.upstream or peer.upstream.status == 'follow'`),
].join(' and ');

export const HAS_STARTED = `box.info.status ~= 'loading'`;

export const IS_WRITABLE = 'not box.info.ro';

export const HOLD_REBALANCER = `assert(${STORAGE}, 'vshard.storage is not loaded: stop the rebalancer through the module that you use').rebalancer_disable()`;
export const RELEASE_REBALANCER = `if ${STORAGE} then ${STORAGE}.rebalancer_enable() end`;
export const NO_BUCKET_MOVES = `box.space._bucket:pairs():all(function(b) return b[2] ~= 'readonly' and b[2] ~= 'sending' and b[2] ~= 'receiving' end)`;

/** A write that began before the switch ends a moment after it, and counts in the lsn only then. */
export const STOP_WRITES = `box.cfg({read_only = true}) require('fiber').sleep(0.1)`;

export const hasAllWrites = (successorId: number): string =>
  `box.info.lsn == 0 or ${hasReceived(`box.info.replication[${successorId}]`, 'box.info.lsn')}`;

export const takeWrites = (promotes: boolean): string =>
  `box.cfg({read_only = false})${promotes ? ' if box.ctl.promote then box.ctl.promote() end' : ''}`;

export const KEEP_THE_LEAD = 'if box.info.ro and box.ctl.promote then box.ctl.promote() end';

/** Writes go on, so the replicas are held against the lsn that the change ended at. */
const NOTE_LSN = `rawset(_G, 'schema_changed_at', box.info.lsn)`;
export const UPGRADE_SCHEMA = `box.schema.upgrade() ${NOTE_LSN}`;
export const downgradeSchema = (release: string): string =>
  `if box.schema.downgrade then box.schema.downgrade(${luaString(release)}) end ${NOTE_LSN}`;

export function haveTheSchema(replicaIds: number[]): string | null {
  const tests = replicaIds.map((id) => hasReceived(`box.info.replication[${id}]`, 'schema_changed_at'));
  return tests.length === 0 ? null : `schema_changed_at == 0 or ${tests.join(' and ')}`;
}

export const compact = (spaceIds: number[]): string =>
  `box.snapshot() for _, id in ipairs({${spaceIds.join(', ')}}) do box.space[id].index[0]:compact() end`;
export const IS_COMPACTED =
  'box.stat.vinyl().scheduler.compaction_queue == 0 and box.stat.vinyl().scheduler.tasks_inprogress == 0';
