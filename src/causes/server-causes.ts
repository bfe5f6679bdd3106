/** What a real server did in a rehearsal, when no other cause explains it. The finding has its own words. */
import type { CauseEntry } from './entry.js';

/** Reads on from "give". */
export const PRELOAD_FLAG = "--preload with a file that loads the application's functions and modules";

const CORRECT = 'Correct what the server names on the old release, run box.snapshot(), and rehearse again.';
const entry = { harmless: 'never', remedy: [CORRECT], cure: { by: 'operator' }, seenByServer: true } as const;

export const SERVER_CAUSES = {
  'server-refuses-start': {
    ...entry,
    kinds: { 'upgrade-blocker': 'error' },
    stops: 'start',
    sentence: 'The server refused to start on a copy of the data.',
    cost: 'It will do the same on the real files.',
    example: 'A functional index calls string.sub on a binary value, which 3.x no longer hands over as a string.',
  },
  'server-refuses-upgrade': {
    ...entry,
    kinds: { 'upgrade-blocker': 'error' },
    stops: 'schema-upgrade',
    sentence: 'box.schema.upgrade() failed on a copy of the data.',
    cost: 'On the real files it would stop halfway, which neither release may be able to mend.',
    example: 'A disabled CHECK is turned on by the upgrade, and an old row fails it.',
  },
  'server-refuses-use': {
    ...entry,
    kinds: { 'behaviour-change': 'error' },
    sentence: 'The server started, but failed to read a view or to write one of its own rows again.',
    cost: 'The application will meet the same error.',
    remedy: [`${CORRECT} Give the source's binary too, to see whether it fails today as well.`],
    example: 'A view compares a number with a string, which 2.10 and later refuse.',
  },
  'server-refuses-already': {
    ...entry,
    kinds: { risk: 'warning' },
    sentence: 'A view, a trigger or a constraint fails on the running release as it does on the target.',
    cost: 'The application meets that error today, and the upgrade changes nothing about it.',
    remedy: ['Correct or drop it when it suits you.'],
    cure: { by: 'nobody' },
    example: "A view casts the string 'abc' to an integer.",
  },
  'server-refuses-restart': {
    ...entry,
    kinds: { 'behaviour-change': 'error' },
    sentence: 'The server started and upgraded the schema, but did not come back from the snapshot that it then took.',
    cost: 'The upgrade seems to work, until the next restart.',
    example: 'A definition that came about step by step cannot be built in the order in which a snapshot has it.',
  },
  'server-crash': {
    ...entry,
    kinds: { 'upgrade-blocker': 'error' },
    sentence: 'The server crashed on a copy of the data.',
    cost: 'It will do the same on the real files.',
    remedy: [
      'Clear the other findings, or try the newest release of that series. If it still crashes, report it to Tarantool.',
    ],
    example: 'A stored function has a fault that brings the process down.',
  },
  'server-other-rows': {
    ...entry,
    kinds: { 'replay-conflict': 'error' },
    sentence: 'The server started, but its rows differ from those that the old release has.',
    cost: 'Rows are lost, changed or brought back, and the server reports no error.',
    remedy: ['Run box.snapshot() on the old server as the last thing before it stops, and rehearse again.'],
    example: 'A release replays some logged write otherwise, in a way that spacecheck has no model of.',
  },
  'server-misses-rows': {
    ...entry,
    kinds: { unreachable: 'error' },
    sentence:
      'The server has these rows, but a lookup of their own key does not return them, and spacecheck does not know why.',
    cost: 'The application does not find them through this index.',
    remedy: [
      'Cure the other findings of this space, if it has any. Otherwise drop the index and create it again, run box.snapshot(), and rehearse again.',
    ],
    example: 'A release compares or hashes some keys in a way that spacecheck has no model of.',
  },
  'server-duplicate': {
    ...entry,
    kinds: { duplicate: 'error' },
    sentence: "By the server's own collation or function, some rows have one key in a unique index.",
    cost: 'A lookup returns one of them, and a rebuild of the index fails.',
    remedy: ['On the old server, delete or change the rows that repeat a key.'],
    example: "The new server's ICU calls O'Brien and O’Brien equal, and the old one's did not.",
  },
} as const satisfies Record<string, CauseEntry>;
