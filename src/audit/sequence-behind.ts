/** Invariant: no row has a key that its space's sequence has yet to give. */
import { luaString } from '../escape.js';
import { formatPath } from '../msgpack/path.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { type RuleSubset, SOURCE, either, everyOne, where } from '../rules/subset.js';
import { hasTrait } from '../rules/version.js';
import { type Place, type Space, samePlace } from '../schema/model.js';
import { type Sequence, nextValue } from '../schema/sequence.js';
import type { Instance } from '../storage/instance.js';
import { isTouchedByLog } from '../storage/rows.js';
import { asBuffer, count } from '../util.js';
import type { Examination } from './examine.js';
import { findingRow } from './findings.js';
import type { Upcoming } from './keys/keys-ahead.js';
import type { Finding } from './report-types.js';
import { obstacleFinding } from './upgrade/obstacle.js';

/** Undefined for a sequence that cycles, since it is meant to come round to keys that were in use. */
export function upcomingIn({ sequences }: Instance, space: Space): Upcoming | undefined {
  const [sequence, place] = [sequences.feeding(space), sequences.placeIn(space)];
  if (!sequence || !place || sequence.cycle) return undefined;
  const { id, step, min, max } = sequence;
  const next = nextValue(sequence, sequences.lastValue(id));
  return next === undefined ? undefined : { place, next, step, end: step > 0n ? max : min };
}

/**
 * Lua that moves the sequence past the last key in its range. It holds no key, so it survives `--redact` and later
 * writes. It never moves the sequence back, so the cures of spaces that share one can run in any order.
 */
function cureFor(space: Space, { name }: Sequence, { place, step, end }: Upcoming): string {
  const ascends = step > 0n;
  const own = `box.space[${luaString(space.name)}]`;
  const field = place.path.length === 0 ? place.field + 1 : luaString(`[${place.field + 1}]${formatPath(place.path)}`);
  const sorted = space.indexes.find(
    ({ kind, functional, parts: [first] }) =>
      kind === 'tree' && !functional && first && samePlace(first, place) && !first.descending,
  );
  const bound = `${end < 0n && sorted?.parts[0]!.type === 'unsigned' ? 0 : end}LL`;
  const [further, within, iterator] = ascends ? ['>', '<=', 'LE'] : ['<', '>=', 'GE'];
  const rows = sorted
    ? `for _, t in ipairs(${own}.index[${sorted.id}]:select({${bound}}, {iterator = '${iterator}', limit = 1})) do`
    : `local n = 0 for _, t in ${own}:pairs() do n = n + 1 if n % 1000 == 0 then require('fiber').yield() end`;
  const advance = `if t[${field}] ${within} ${bound} and (not last or t[${field}] ${further} last) then last = t[${field}] end`;
  const hasRoom = `assert(not last or last ${within} ${end - step}LL, 'the last value of the sequence is taken; set it by hand')`;
  // With a step of 2 it keeps to its odd or even values, since another writer may have the others.
  const inStep = ascends ? `last - (last - coming) % ${step}` : `last + (coming - last) % ${-step}`;
  const finish = `local coming = q:next() if last and last ${further} coming then q:set(${inStep}) end`;
  return `do local q = box.sequence[${luaString(name)}] local last ${rows} ${advance} end ${hasRoom} ${finish} end`;
}

/** In a key of several parts, a value may be given again beside other parts. */
const isUniqueAlone = ({ indexes }: Space, place: Place): boolean =>
  indexes.some(
    ({ unique, functional, parts }) => unique && !functional && parts.every((part) => samePlace(part, place)),
  );

/**
 * Older releases move a sequence past each row that they load from a snapshot, so there a restart cures it. The running
 * server is behind all the same. The log may attach the sequence, or set it back, after that.
 */
function behindUnder(instance: Instance, space: Space, ruleSets: readonly RuleSet[]): RuleSubset {
  const { sequences, history } = instance;
  const isAllInSnapshot =
    !isTouchedByLog(instance, space) && history.schemaWrites.length === 0 && !sequences.isSetInLog;
  if (space.engine !== 'memtx' || !isAllInSnapshot) return everyOne(ruleSets);
  return either(
    SOURCE,
    where(ruleSets, ({ release }) => !release || hasTrait(release, 'keepsStoredSequences')),
  );
}

export function sequenceFindings(instance: Instance, { subjects, spaces, ruleSets }: Examination): Finding[] {
  const { sequences } = instance;
  return [...subjects.values()].flatMap(({ space, upcoming }) => {
    const ahead = spaces.get(space.id)?.keysAhead;
    if (!upcoming || !ahead) return [];
    const sequence = sequences.feeding(space)!;
    const isUnique = isUniqueAlone(space, upcoming.place);
    const mayBeUndone = sequences.mayLoseReset(sequence.id);
    const subject = [
      `The sequence ${sequence.name} has yet to give the keys of ${count(ahead.rows, 'row')}.`,
      ahead.freeValues === 0n ? 'Its very next value is taken.' : 'Its next value is still free.',
      !isUnique && 'An insert fails only if the other parts of its key match too.',
      mayBeUndone && 'It was reset after the last snapshot, which a restart or a replica may not repeat.',
    ];
    const obstacle = {
      cause: 'sequence-behind',
      kind: ahead.freeValues === 0n && isUnique && !mayBeUndone ? 'behaviour-change' : 'risk',
      under: behindUnder(instance, space, ruleSets),
      space: space.name,
      subject: subject.filter(Boolean).join(' '),
      identity: sequence.name,
    } as const;
    // The row that the sequence comes to first.
    const rows = [findingRow(space, [], { tuple: asBuffer(ahead.tuple), key: undefined })];
    const before = [cureFor(space, sequence, upcoming)];
    return [obstacleFinding({ ...obstacle, before, more: { rowCount: rows.length, rows } }, ruleSets)];
  });
}
