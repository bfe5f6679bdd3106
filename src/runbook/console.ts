/** The Lua of a runbook's steps. Each piece runs on the old release and on the new one, and can be run twice. */
import { luaString } from '../escape.js';

export type Role = 'primary' | 'writer' | 'successor' | 'replica';

const STORAGE = `package.loaded['vshard.storage']`;

const idsOf = (ids: number[]): string => `{${ids.join(', ')}}`;
const expecting = (releases: string[], sources: number[]): string =>
  `{${releases.map(luaString).join(', ')}}, ${idsOf(sources)}`;

export const check = (role: Role, releases: string[], sources: number[]): string =>
  `upgrade_check('${role}', ${expecting(releases, sources)})`;
export const REMEMBER = 'upgrade_remember()';
export const isUp = (release: string, sources: number[]): string =>
  `not upgrade_trouble(${expecting([release], sources)})`;
export const hasCaughtUp = (release: string, sources: number[]): string =>
  `upgrade_caught_up(${expecting([release], sources)})`;
export const restore = (writes: boolean): string => `upgrade_restore(${writes})`;
export const finish = (writes: boolean, release: string, sources: number[]): string =>
  `upgrade_finish(${writes}, ${expecting([release], sources)})`;

export const SNAPSHOT = 'box.snapshot()';
export const HAS_STARTED = `box.info.status ~= 'loading'`;
export const IS_WRITABLE = 'not box.info.ro';

export const HOLD_REBALANCER = `assert(${STORAGE}, 'vshard.storage is not loaded: hold the rebalancer through the module that you use').rebalancer_disable()`;
export const RELEASE_REBALANCER = `assert(${STORAGE}, 'vshard.storage is not loaded').rebalancer_enable()`;
export const NO_BUCKET_MOVES = 'upgrade_buckets_rest()';

export const PAUSE_CARTRIDGE = `upgrade_cartridge('failover_set_params', {mode = 'disabled'})`;
export const RESUME_CARTRIDGE = `upgrade_cartridge('failover_set_params', {mode = upgrade_before().failover})`;
export const RESTORE_PRIORITY = 'upgrade_priority(upgrade_before().priority)';

/** A write that began before the switch ends a moment after it, and counts in the lsn only then. */
export const STOP_WRITES = `box.cfg({read_only = true}) require('fiber').sleep(0.1)`;
export const haveAllWrites = (ids: number[]): string => `upgrade_delivered(${idsOf(ids)}, box.info.lsn)`;

export const takeWrites = (promotes: boolean): string => `upgrade_lead(${promotes})`;
export const WRITE_AGAIN = 'box.cfg({read_only = false}) if box.info.ro and box.ctl.promote then upgrade_promote() end';
export const KEEP_THE_LEAD = 'upgrade_keep_lead()';

export const NEED_HEALTHY_CARTRIDGE = 'upgrade_healthy()';
const HAS_TAKEN_OVER = 'upgrade_before().leads == false';
export const GIVE_THE_LEAD_BACK = `if ${HAS_TAKEN_OVER} then ${NEED_HEALTHY_CARTRIDGE} ${STOP_WRITES} end`;
export const hasGivenTheLeadBack = (ids: number[]): string => `not (${HAS_TAKEN_OVER}) or ${haveAllWrites(ids)}`;
export const TAKE_THE_LEAD_BACK = 'if upgrade_before().leads and box.info.ro then upgrade_lead(false) end';

/** Writes go on, so the replicas are held against the lsn that was noted. */
export const NOTE_LSN = `do rawset(_G, 'upgrade_lsn', box.info.lsn) end`;
export const haveNotedWrites = (ids: number[]): string | null =>
  ids.length === 0 ? null : `upgrade_delivered(${idsOf(ids)}, upgrade_lsn)`;

export const UPGRADE_SCHEMA = `box.schema.upgrade() ${NOTE_LSN}`;
export const downgradeSchema = (release: string): string =>
  `if box.schema.downgrade then box.schema.downgrade(${luaString(release)}) end ${NOTE_LSN}`;

export const compact = (spaceIds: number[]): string =>
  `box.snapshot() for _, id in ipairs(${idsOf(spaceIds)}) do box.space[id].index[0]:compact() end`;
export const IS_COMPACTED =
  'box.stat.vinyl().scheduler.compaction_queue == 0 and box.stat.vinyl().scheduler.tasks_inprogress == 0';
