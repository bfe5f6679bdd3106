/**
 * Invariant: every write reaches every member, and stays with the one that made it.
 *
 * Files are never read at one moment, so a vclock that is behind proves nothing by itself:
 *
 *   a   {1: 100}   as of 10:00
 *   b   {1: 130}   with 1:130 stamped 10:05     a had not made it yet: nothing is wrong
 *
 *   a   {1: 100}   running at 10:10             a has lost 30 writes: an error
 *   a   {1: 100}   a stopped server's files     it may have gone on elsewhere: not known, so the live server is asked
 */
import type { Cause } from '../../causes/catalogue.js';
import { formatVclock, isAheadOf, replicated } from '../../files/vclock.js';
import { count } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport, MemberReport, Timeline } from '../report-types.js';
import { hasReached, hasWrites } from './questions.js';
import { type ReplicaSet, isIntact, mayBeCancelled, nameFrom } from './replica-sets.js';

/** A write is stamped a moment before it is in the log. It is surely there after the longer time. */
const [LOGGING_SECONDS, SURE_SECONDS] = [0.1, 2];
/** How far two writers may be apart, their clocks included. */
const USUAL_LAG_SECONDS = 60;
/** A replica that lacks a write for longer is not merely lagging. */
const LONG_SECONDS = 1800;

type Member = InstanceReport & { member: MemberReport & { timeline: Timeline & { asOf: number } } };

/** Stands for what the files cannot show. */
interface Verdict {
  isSure: boolean;
  message: string;
  /** Lua for the member's console, which is true if all is well. */
  question: string;
}

const lsnOf = ({ vclock }: InstanceReport, id: number): number => vclock?.[id] ?? 0;
const timelineOf = ({ member }: Member): Member['member']['timeline'] => member.timeline;
const minutes = (seconds: number): string => count(Math.floor(seconds / 60), 'minute');

/** When `holder`'s writes of one replica were made, for those that `member` lacks. Oldest first. */
function timesOfLacked(member: Member, holder: Member, id: number): number[] {
  const known = timelineOf(holder).writes[id] ?? [];
  return known.filter(([lsn]) => lsn > lsnOf(member, id)).map(([, time]) => time);
}

/** The latest time at which the server surely had no more than these files. */
function sureTimeOf(member: Member): number {
  const { files, asOf, lastOwnWrite } = timelineOf(member);
  return Math.max(lastOwnWrite, files === 'running' ? asOf - SURE_SECONDS : 0);
}

/** Lua that is true once a server has all that `holder` has of some replicas. */
const hasCaughtUp = (holder: Member, ids: number[]): string =>
  ids.map((id) => hasWrites(id, lsnOf(holder, id))).join(' and ');

const idsAhead = (holder: Member, member: Member): number[] =>
  Object.keys(replicated(holder.vclock!))
    .map(Number)
    .filter((id) => lsnOf(holder, id) > lsnOf(member, id));

/** The files are of a server that was running before some time. For a copy of a copy, the files' own time says nothing. */
function isFromBefore(member: Member, time: number, other: Member): boolean {
  const { files, asOf } = timelineOf(member);
  if (files === 'copy' && timelineOf(other).files.startsWith('copy')) return true;
  return files !== 'copy-of-stopped' && asOf <= time + LOGGING_SECONDS;
}

function lostWrites(member: Member, peers: Member[]): Verdict | undefined {
  const { id } = member.member;
  const holder = id === null ? undefined : peers.toSorted((a, b) => lsnOf(b, id) - lsnOf(a, id))[0];
  const times = holder ? timesOfLacked(member, holder, id!) : [];
  if (times.length === 0) return undefined;
  const isSure = sureTimeOf(member) > times[0]!;
  if (!isSure && isFromBefore(member, times[0]!, holder!)) return undefined;
  return {
    isSure,
    message: `Its own writes end at ${id}:${lsnOf(member, id!)}, and ${nameFrom(member, holder!)} has them up to ${id}:${lsnOf(holder!, id!)}.`,
    question: hasCaughtUp(holder!, [id!]),
  };
}

/** For how long `member` has lacked a write of `writer`'s own, at least; undefined if it lacks none. */
function lagBehind(member: Member, writer: Member): { likely: number; sure: number } | undefined {
  const { id } = writer.member;
  const [first] = id === null ? [] : timesOfLacked(member, writer, id);
  if (first === undefined) return undefined;
  const { files, asOf } = timelineOf(member);
  const sure = sureTimeOf(member) - first;
  return { likely: files === 'running' ? asOf - first : sure, sure };
}

/** Two writers that replicate are always a little apart. One whose writes have never come across is no such writer. */
function forkFrom(member: Member, other: Member): Verdict | undefined {
  const [ahead, behind] = [lagBehind(other, member), lagBehind(member, other)];
  if (!ahead) return undefined;
  const hasNeverReached = lsnOf(other, member.member.id!) === 0;
  const hasEnded = [member, other].every((own) => timelineOf(own).files.endsWith('stopped'));
  const isOdd = behind
    ? hasNeverReached || hasEnded || Math.min(ahead.likely, behind.likely) > USUAL_LAG_SECONDS
    : hasNeverReached && ahead.likely > SURE_SECONDS;
  if (!isOdd) return undefined;
  const id = member.member.id!;
  const lacking = behind
    ? `, and lacks writes of that one from ${other.member.id}:${lsnOf(member, other.member.id!) + 1} on`
    : '';
  return {
    isSure: ahead.sure > LONG_SECONDS && !mayBeCancelled(member, other),
    message: `It has ${count(lsnOf(member, id) - lsnOf(other, id), 'write')} of its own that ${nameFrom(member, other)} lacks${lacking}.`,
    question: [
      hasReached(other.member.id!, id, lsnOf(member, id)),
      ...(behind ? [hasCaughtUp(other, [other.member.id!])] : []),
    ].join(' and '),
  };
}

function standstill(member: Member, peers: Member[]): Verdict | undefined {
  for (const writer of peers) {
    const { id } = writer.member;
    const times = id === null ? [] : timesOfLacked(member, writer, id);
    const sure = sureTimeOf(member) - (times[0] ?? Infinity);
    const isDown = timelineOf(member).files === 'stopped' && timelineOf(writer).files === 'running';
    const until = isDown ? timelineOf(member).asOf : (times.at(-1) ?? 0);
    const span = Math.max(sure, until - (times[0] ?? Infinity));
    if (span <= LONG_SECONDS) continue;
    return {
      isSure: sure > LONG_SECONDS,
      message: `It lacks ${count(lsnOf(writer, id!) - lsnOf(member, id!), 'write')} of ${nameFrom(member, writer)}, and has lacked the first for at least ${minutes(span)}.`,
      question: hasCaughtUp(writer, [id!]),
    };
  }
  return undefined;
}

/** A peer can serve a replica only from its oldest log on. `isWhole`: no member of `_cluster` is missing from the input. */
function outOfReach(member: Member, peers: Member[], isWhole: boolean): Verdict | undefined {
  const ahead = peers.filter((peer) => idsAhead(peer, member).length > 0);
  const logs = ahead.map((peer) => timelineOf(peer).oldestLog);
  const isPast = (log: Timeline['oldestLog']): boolean => !!log && isAheadOf(replicated(log.vclock), member.vclock!);
  if (ahead.length === 0 || !logs.every(isPast)) return undefined;
  const collected = Math.max(...logs.map((log) => log!.time));
  if (isFromBefore(member, collected, ahead[0]!)) return undefined;
  const { files } = timelineOf(member);
  const areOriginals = ahead.every((peer) => !timelineOf(peer).files.startsWith('copy'));
  const starts = ahead.map((peer, i) => `${nameFrom(member, peer)} at ${formatVclock(replicated(logs[i]!.vclock))}`);
  return {
    isSure: isWhole && areOriginals && (files === 'stopped' || sureTimeOf(member) > collected),
    message: `It stands at ${formatVclock(replicated(member.vclock!))}, and the logs of its peers start later: those of ${starts.join(', of ')}.`,
    question: hasCaughtUp(ahead[0]!, idsAhead(ahead[0]!, member)),
  };
}

function report(member: Member, cause: Cause, verdict: Verdict | undefined, targets: string[]): void {
  if (!verdict) return;
  const { isSure, message, question } = verdict;
  const certainty = isSure
    ? { kind: 'replica-mismatch' as const, rules: targets }
    : { kind: 'risk' as const, settledBy: question };
  member.findings.push(generalFinding(cause, '', { message, ...certainty }));
}

const has = ({ findings }: Member, ...causes: Cause[]): boolean =>
  findings.some(({ cause }) => causes.some((own) => own === cause));

/** One that knows of no peer has no timeline. It may be a primary that was restored from before its replicas joined. */
function givenTimeline({ member, dataTime }: InstanceReport): Timeline | undefined {
  if (member?.timeline || member?.peers.length !== 1) return member?.timeline;
  const lastOwnWrite = Date.parse(dataTime ?? '') / 1000 || 0;
  return { files: 'copy-of-stopped', writes: {}, lastOwnWrite, oldestSnapshot: {} };
}

/** Reports of earlier releases have no timeline. Files that are damaged, or read up to a point, may lack writes anyway. */
const isCurrent = (own: InstanceReport): boolean =>
  givenTimeline(own) !== undefined && own.laterWrites === undefined && isIntact(own);

/** It shares its findings with the report. */
const dated = (own: InstanceReport, checkedAt: number): Member => ({
  ...own,
  member: { ...own.member!, timeline: { asOf: checkedAt, ...givenTimeline(own)! } },
});

export function checkVclocks({ members: all, newest }: ReplicaSet, targets: string[], checkedAt: string): void {
  const members = all.filter(isCurrent).map((own) => dated(own, Date.parse(checkedAt) / 1000));
  const isWhole = (newest.member?.peers ?? []).every(({ uuid }) => members.some((own) => own.uuid === uuid));
  const ownWrites = (own: Member): number => lsnOf(own, own.member.id ?? -1);
  const peersOf = (member: Member): Member[] => members.filter((other) => other !== member);
  for (const member of members) {
    const peers = peersOf(member);
    report(member, 'lost-own-writes', lostWrites(member, peers), targets);
    // Of two that have forked, the one that has written less is named: it is most likely the replica.
    const forks = peers.filter((other) => other.member.id !== null && ownWrites(other) >= ownWrites(member));
    const fork = forks.map((other) => forkFrom(member, other)).find(Boolean);
    const isExplained = has(member, 'own-schema-changes') || (has(member, 'conflicting-inserts') && !fork?.isSure);
    if (!isExplained) report(member, 'forked-members', fork, targets);
    report(member, 'behind-collected-logs', outOfReach(member, peers, isWhole), targets);
  }
  // A fork is one fault, and is not named again as a standstill of either side.
  const unforked = members.filter((member) => !has(member, 'conflicting-inserts', 'forked-members'));
  for (const member of unforked.filter((own) => !has(own, 'behind-collected-logs'))) {
    const peers = unforked.filter((other) => other !== member);
    report(member, 'replica-stands-still', standstill(member, peers), targets);
  }
}
