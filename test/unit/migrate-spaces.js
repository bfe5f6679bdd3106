// Spaces and drafts of plans that exist only in memory, for the tests of src/migrate.
import { decode, encode } from '@msgpack/msgpack';
import { SpaceChange } from '../../src/migrate/change.js';
import { Definition } from '../../src/migrate/definition.js';
import { ruleSet } from '../../src/rules/rule-sets.js';
import { Sharding } from '../../src/schema/sharding.js';
import { Catalog } from '../../src/storage/catalog.js';

export const pack = (value) => Buffer.from(encode(value));
export const SERVER = ruleSet('2.11.5');
export const SPACE_ID = 512;
export const BINARY_COLLATION = 3;

const COLLATION_SPACE = 276;
const BINARY = pack([BINARY_COLLATION, 'binary', 1, 'BINARY', '', {}]);

class OneCollation extends Catalog {
  row = (table) => (table === COLLATION_SPACE ? BINARY : undefined);
  rows = (table) => (table === COLLATION_SPACE ? [BINARY] : []);
}

/** `fields` gives each name a type, or its options. An index is a list of field names, or has its own `parts`. */
export function define(fields, indexes, { name = 'users', engine = 'memtx' } = {}) {
  const format = Object.entries(fields).map(([name, own]) => ({ name, ...(own.type ? own : { type: own }) }));
  const partOf = (name) => {
    const field = format.findIndex((own) => own.name === name);
    return { field, type: format[field].type };
  };
  const indexRows = Object.entries(indexes).map(([name, own], id) => {
    const { kind = 'tree', unique = true, parts = own.map(partOf) } = own;
    return pack([SPACE_ID, id, name, kind, { unique }, parts]);
  });
  return new Definition(new OneCollation(SERVER), pack([SPACE_ID, 1, name, engine, 0, {}, format]), indexRows);
}

export const fieldAt = (field, ...path) => ({ field, path });
export const formatOf = ({ spaceRow }) => decode(spaceRow)[6];
export const partsOf = (indexRow) => decode(indexRow)[5];

/** The change of one field's type. With `to`, one row has been found to need it. */
export function retyping(before, field, type, to) {
  const change = new SpaceChange(before);
  change.after = before.retyped(fieldAt(field), { type });
  if (to) {
    change.recodings.push({ ...fieldAt(field), to, type, scale: 0 });
    change.counts.rewrittenRows = 1;
  }
  return change;
}

/** As much of a `Draft` as the decisions about one change read. */
export function draftOf(change) {
  const { catalog, space } = change.before;
  const sequences = { placeIn: () => undefined, rows: () => [] };
  return {
    server: SERVER,
    instance: {
      catalog,
      source: SERVER,
      spaces: [space],
      sequences,
      sharding: new Sharding([space]),
      dependents: { foreignKeys: [] },
    },
    input: { spaces: new Map() },
    errors: [],
    changes: new Map([[space.id, change]]),
  };
}
