/** Causes that the vclocks and the membership of a replica set show. Where the timing of the files could explain one, it is a warning. */
import type { CauseEntry } from './entry.js';

const BY_VCLOCKS = {
  isTrap: true,
  kinds: { 'replica-mismatch': 'error', risk: 'warning' },
  harmless: 'never',
  cure: { by: 'nobody' },
} as const;

const REJOIN =
  'move its files away, keep them, and let it join anew. That empties its local spaces, so dump those first.';
const START_FIRST =
  'If one of them stopped as the leader, start it and audit again: its unconfirmed writes are then cancelled.';
const OWN_WRITES = '`spacecheck dump` of its last logs shows them.';

export const REPLICATION_CAUSES = {
  'lost-own-writes': {
    ...BY_VCLOCKS,
    sentence: 'A peer holds writes of this member that the member itself lacks, as after a restore or a power cut.',
    cost: 'Its next writes take the same LSNs, so the peer skips them, with no error.',
    remedy: [
      `Keep it read-only, and make that peer the primary: not every release takes its own writes back. If it has written since, save those writes with \`spacecheck dump\` of its last logs. Then ${REJOIN}`,
    ],
    example: 'A primary was restored from last night, and its replica has the writes of this morning.',
  },
  'forked-members': {
    ...BY_VCLOCKS,
    sentence: 'A member has writes of its own that do not reach its peer.',
    cost: 'The two hold different rows, and a failover changes the data.',
    remedy: [
      `${START_FIRST} See box.info.replication on both. If this member was not meant to take writes, find out which of them you need; ${OWN_WRITES} Make those on the primary. Then ${REJOIN}`,
    ],
    example: 'A client wrote to a replica that was not read-only, and the primary does not replicate from it.',
  },
  'conflicting-inserts': {
    ...BY_VCLOCKS,
    sentence: 'Two members have inserted the same key.',
    cost: 'Replication stops there for good, unless replication_skip_conflict or a trigger decides between the rows.',
    remedy: [
      `${START_FIRST} Decide which member's rows are right. On the other, find the writes that you need; ${OWN_WRITES} Make those on the first. Then, for the other, ${REJOIN}`,
    ],
    example: 'A row was inserted on a replica, and the primary later inserted one with its key.',
  },
  'replica-stands-still': {
    ...BY_VCLOCKS,
    sentence: 'A replica has long stood still while its primary wrote.',
    cost: 'A failover to it loses those writes, and an upgrade would wait for it in vain.',
    remedy: ['Start it if it is down. Otherwise box.info.replication on it says why it has stopped.'],
    example: "The replication user's password was changed on the primary an hour ago.",
  },
  'behind-collected-logs': {
    ...BY_VCLOCKS,
    sentence: 'A replica needs logs that its peers have removed.',
    cost: 'It cannot catch up. With rows of its own, local ones too, it does not rejoin by itself either.',
    remedy: [`If an archive has those logs, put them back on a peer. Otherwise ${REJOIN}`],
    example: 'A replica was down while its primary restarted and took two snapshots.',
  },
  'other-replica-set': {
    ...BY_VCLOCKS,
    kinds: { 'replica-mismatch': 'error' },
    sentence: 'A member of a set in config.yaml has the files of another replica set.',
    cost: 'It never replicates with the others, and a failover to it loses their rows.',
    remedy: [
      `See with \`spacecheck inspect\` whose rows it has. If they are another set's, correct config.yaml. If it has made a set of its own, ${REJOIN}`,
    ],
    example: 'Two instances were first started apart, and each made a replica set.',
  },
  'quorum-out-of-reach': {
    ...BY_VCLOCKS,
    kinds: { risk: 'warning' },
    sentence: 'From 2.10 the default quorum is a majority of _cluster, and the members that were seen are fewer.',
    cost: 'If the others are gone, no synchronous write is committed and no leader is elected.',
    remedy: [
      "If they run on other hosts, merge those hosts' reports with this one. Delete from _cluster only a member that you know to be gone for good, or set replication_synchro_quorum.",
    ],
    example: 'A replica of a pair has rejoined three times, each time with a new uuid.',
  },
} as const satisfies Record<string, CauseEntry>;
