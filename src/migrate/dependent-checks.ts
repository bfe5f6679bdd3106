/** Lists what depends on the fields that a plan changes, and blocks a plan that would break it. */
import { findingRow, generalFinding } from '../audit/findings.js';
import { type RowSource, asStored, eachOrphan, parentParts } from '../audit/keys/references.js';
import type { FindingRow } from '../audit/report-types.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { REFUSALS } from '../causes/refusals.js';
import { contains, shareValues } from '../rules/field-types.js';
import type { Dependent, ForeignKey } from '../schema/dependents.js';
import { type Part, type Space, placeName } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';
import { whyUnreadable } from '../storage/instance.js';
import { count } from '../util.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';

const fullName = (space: Space, field: number): string => `${space.name}.${placeName(space, { field, path: [] })}`;

/** The narrowest type that the format or an index gives to a whole field. */
function typeOf(space: Space, field: number) {
  const own = requirementsOf(space).filter(({ demand }) => demand.field === field && demand.path.length === 0);
  return own
    .map(({ demand }) => demand.type)
    .reduce((narrowest, type) => (contains(narrowest, type) ? type : narrowest), 'any');
}

function changedFields(change: SpaceChange): number[] {
  const typesOf = (space: Space, field: number): string =>
    requirementsOf({ ...space, formatEnforced: true })
      .filter(({ demand }) => demand.field === field)
      .map(({ demand }) => `${demand.type} ${demand.scale} ${(demand as Partial<Part>).collation?.id}`)
      .join();
  const [before, after] = [change.before.space, change.after.space];
  const fields = requirementsOf({ ...after, formatEnforced: true }).map(({ demand }) => demand.field);
  const retyped = fields.filter((field) => typesOf(before, field) !== typesOf(after, field));
  const recoded = change.recodings.filter((place) => change.recodes(place)).map(({ field }) => field);
  return [...new Set([...retyped, ...recoded])].sort((a, b) => a - b);
}

/** An ordinary form is the same number to Lua and to SQL; a converted value is not. */
function checkCode(draft: Draft, change: SpaceChange, field: number, { kind, name, code }: Dependent): void {
  const [before, after] = [change.before.space, change.after.space];
  const converts = change.recodings.some(
    (place) => place.field === field && place.to !== 'ordinary' && change.recodes(place),
  );
  const breaks = kind === 'default' ? !contains(typeOf(after, field), typeOf(before, field)) : converts;
  if (!code || !breaks) return;
  const what = kind === 'default' ? 'its default' : `the ${kind} ${name}`;
  draft.refuse(REFUSALS.codeReadsField(fullName(before, field), what, code), before);
}

function sourceOf(draft: Draft, space: Space): RowSource {
  const change = draft.changes.get(space.id);
  return change ? { stored: space, space: change.after.space, transform: change.transformer() } : asStored(space);
}

/** Returns whether the two sides can still hold equal values. */
function checkTypes(draft: Draft, foreignKey: ForeignKey, parent: RowSource, child: RowSource): boolean {
  const pairsOf = (parentSpace: Space, childSpace: Space) =>
    parentParts(foreignKey, parentSpace).map(
      ({ type }, i) => [type, typeOf(childSpace, foreignKey.childFields[i]!)] as const,
    );
  const [before, after] = [pairsOf(parent.stored, child.stored), pairsOf(parent.space, child.space)];
  const i = after.findIndex((pair, n) => shareValues(...before[n]!) && !shareValues(...pair));
  if (i < 0) return true;
  const [parentType, childType] = after[i]!;
  const parentField = fullName(parent.space, foreignKey.parentFields[i]!);
  const childField = fullName(child.space, foreignKey.childFields[i]!);
  draft.refuse(REFUSALS.foreignKeyTypes(foreignKey.name, childField, childType, parentField, parentType), child.space);
  return false;
}

async function checkOrphans(draft: Draft, foreignKey: ForeignKey, parent: RowSource, child: RowSource): Promise<void> {
  const { instance, options } = draft;
  const rowsWithout = async (parents: RowSource, children: RowSource, visit: (row: Buffer, key: Buffer) => void) =>
    instance.workspace.scope(() =>
      eachOrphan(instance, foreignKey, parents, children, ({ row, key }) => visit(row.copy(), key)),
    );
  // A row that has no parent today is the audit's to report.
  const known = new Set<string>();
  await rowsWithout(asStored(parent.stored), asStored(child.stored), (row) => known.add(row.toString('latin1')));
  const rows: FindingRow[] = [];
  let rowCount = 0;
  await rowsWithout(parent, child, (tuple, key) => {
    if (known.has(tuple.toString('latin1'))) return;
    if (rowCount++ < options.listing.maxRows) rows.push(findingRow(child.stored, [], { tuple, key }));
  });
  if (rowCount === 0) return;
  const removes = (draft.changes.get(parent.stored.id)?.removals.size ?? 0) > 0;
  draft.blockers.push(
    generalFinding('breaks-foreign-key', `${child.space.name} ${foreignKey.name}`, {
      space: child.space.name,
      message: `${count(rowCount, 'row')} of ${child.space.name} would lose the row of ${parent.space.name} that foreign key ${foreignKey.name} names.`,
      ...(removes && { remedy: PLAN_REMEDIES.removedParent }),
      rowCount,
      rows,
    }),
  );
}

async function checkForeignKey(draft: Draft, foreignKey: ForeignKey): Promise<void> {
  const { instance, changes } = draft;
  const touches = (id: number, fields: number[]): boolean =>
    changes.has(id) && changedFields(changes.get(id)!).some((field) => fields.includes(field));
  const { parentId, parentFields, childId, childFields } = foreignKey;
  if (!changes.get(parentId)?.removals.size && !touches(parentId, parentFields) && !touches(childId, childFields))
    return;
  const [parent, child] = [parentId, childId].map((id) => instance.spaces.find((space) => space.id === id)!);
  const unknown = [parent!, child!].find(
    (space) => whyUnreadable(instance, space) ?? draft.input.facts.spellings.isInDoubt(space.id),
  );
  if (unknown) return draft.refuse(REFUSALS.foreignKeyUnchecked(unknown.name, foreignKey.name), unknown);
  if (checkTypes(draft, foreignKey, sourceOf(draft, parent!), sourceOf(draft, child!)))
    await checkOrphans(draft, foreignKey, sourceOf(draft, parent!), sourceOf(draft, child!));
}

export async function checkDependents(draft: Draft): Promise<void> {
  const { dependents } = draft.instance;
  for (const change of draft.changes.values()) {
    const { space } = change.before;
    for (const field of changedFields(change)) {
      for (const dependent of dependents.of(space, field)) {
        change.dependents.push({
          field: placeName(space, { field, path: [] }),
          kind: dependent.kind,
          name: dependent.name,
        });
        checkCode(draft, change, field, dependent);
      }
    }
  }
  // With rows that do not fit or are not yet chosen, the plan's result is not known well enough to follow its keys.
  if (draft.blockers.some(({ kind }) => kind !== 'refused')) return;
  for (const foreignKey of dependents.foreignKeys) await checkForeignKey(draft, foreignKey);
}
