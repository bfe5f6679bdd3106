/**
 * Takes a scratch copy through the steps that an operator is advised to take: start, promote, upgrade the schema, take a
 * snapshot, restart. Then it uses the data. It tells what it saw, and judges nothing.
 */
import { checksum } from '../files/codec.js';
import { type TupleView, viewOf } from '../msgpack/tuple.js';
import { decodeRow } from '../schema/decode.js';
import { codeKeyOf } from '../schema/dependents.js';
import { type Index, type Space, SystemSpace, isSystemId } from '../schema/model.js';
import { type Instance, membershipOf, readableSpaces } from '../storage/instance.js';
import { eachLiveRow } from '../storage/rows.js';
import { copyEverything } from './full-copy.js';
import { type MissedRows, type RowSource, canLookUp, lookUpRows } from './lookups.js';
import { writeHistoryCopy, writeSampleCopy } from './schema-copy.js';
import { type Refusal, ServerFailure, type ServerProcess } from './server-process.js';
import { type Stage, withScratchDir, withServer } from './stage.js';
import { type CodeOutcome, type Filling, runViewsAndTriggers } from './stored-code.js';
import { type RefusedRows, findTwins, needsServersKeys, tryRows } from './streams.js';

export type RehearsalMode = 'schema' | 'full';

export interface RehearsalPlan extends Stage {
  mode: RehearsalMode;
  /** False for the source, whose schema is left as it is. */
  upgrades: boolean;
  sampleOf: (space: Space) => Buffer[];
  rowsIn: (space: Space) => number;
  /** False for an index that the operator's filters leave out. */
  includes: (space: Space, index: Index) => boolean;
}

export interface Observation {
  /** Where it ended early, if it did. */
  failure?: { step: 'start' | 'upgrade' | 'restart' | 'use'; how: ServerFailure['how']; said: string };
  /** It came as far as the sample, which is a snapshot that the real instance has not written. */
  reachedSample?: true;
  /** The copy is of an anonymous replica, so it was started and read, and no more. */
  wasReadOnly?: true;
  /** In a full rehearsal: the spaces in which it has other rows than are read here. */
  otherRows: { space: Space; said: string }[];
  /** For each index in which a lookup of a row's ordinary key did not return it. */
  missedRows: MissedRows[];
  /** Views, triggers, and what a write to each space runs. */
  code: CodeOutcome[];
  refusedRows: RefusedRows[];
  /** As `space id/index id`: the unique indexes whose keys it compared. */
  comparedIndexes: string[];
}

interface RowCount {
  id: number;
  rows: number;
  sum: number;
}

const userSpaces = (instance: Instance): Space[] =>
  readableSpaces(instance).filter(({ id, indexes }) => !isSystemId(id) && indexes.length > 0);

/** `expected` gives the row that the server should have in place of one here, if any. */
export async function compareRows(
  instance: Instance,
  server: ServerProcess,
  expected = (_: number, tuple: TupleView): TupleView | undefined => tuple,
): Promise<Observation['otherRows']> {
  const spaces = userSpaces(instance);
  const own = new Map(spaces.map(({ id }): [number, RowCount] => [id, { id, rows: 0, sum: 0 }]));
  await instance.workspace.scope(() =>
    eachLiveRow(instance, spaces, (id, stored) => {
      const [count, tuple] = [own.get(id)!, expected(id, stored)];
      if (!tuple) return;
      count.rows++;
      count.sum = (count.sum + checksum(tuple.bytes.subarray(tuple.start, tuple.end))) >>> 0;
    }),
  );
  const { counts } = await server.ask<{ counts: RowCount[] }>('count_rows');
  const theirs = new Map(counts.map((count) => [count.id, count]));
  return spaces.flatMap((space) => {
    const [here, there] = [own.get(space.id)!, theirs.get(space.id)];
    if (there?.rows === here.rows && there.sum === here.sum) return [];
    const said =
      there?.rows === here.rows
        ? `its ${here.rows} rows are not the same ones`
        : `it has ${there?.rows ?? 0} rows, not ${here.rows}`;
    return [{ space, said }];
  });
}

export async function writeBack(server: ServerProcess): Promise<Map<number, Refusal>> {
  const { refusals } = await server.ask<{ refusals: { space: number; refusal: Refusal }[] }>('write_back');
  return new Map(refusals.map(({ space, refusal }) => [space, refusal]));
}

/** Whether stored Lua may look at other rows than the one that it is given. */
const mayReadSpaces = ({ catalog }: Instance, { preload }: Stage): boolean =>
  preload !== undefined ||
  catalog.rows(SystemSpace.func).some((row) => /\bbox\.(space|execute|sequence)\b/.test(String(decodeRow(row)[5])));

class Rehearsal {
  readonly seen: Observation = { otherRows: [], missedRows: [], code: [], refusedRows: [], comparedIndexes: [] };
  step: NonNullable<Observation['failure']>['step'] = 'start';

  constructor(
    readonly instance: Instance,
    readonly plan: RehearsalPlan,
  ) {}

  readonly #fillingOf: Filling = (space) => {
    const rows = this.plan.rowsIn(space);
    if (rows === 0) return 'none';
    return this.plan.mode === 'full' || this.plan.sampleOf(space).length === rows ? 'all' : 'some';
  };

  readonly #rowsOfCopy: RowSource = async (spaces, visit) => {
    if (this.plan.mode === 'full') return eachLiveRow(this.instance, spaces, visit);
    for (const space of spaces) for (const tuple of this.plan.sampleOf(space)) visit(space.id, viewOf(tuple));
  };

  /** A space in which the server has other rows has been reported for that. */
  #lookUp(server: ServerProcess): Promise<MissedRows[]> {
    const { instance, plan, seen } = this;
    const indexes = userSpaces(instance)
      .filter((space) => !seen.otherRows.some((other) => other.space.id === space.id))
      .flatMap((space) => space.indexes.map((index) => ({ space, index })))
      .filter(({ space, index }) => canLookUp(index) && plan.includes(space, index));
    return lookUpRows(instance.workspace, server, this.#rowsOfCopy, indexes);
  }

  async upgrade(server: ServerProcess): Promise<void> {
    const { instance, plan, seen } = this;
    this.step = 'use';
    if (plan.mode === 'full') seen.otherRows = await compareRows(instance, server);
    seen.missedRows = await this.#lookUp(server);
    instance.workspace.meter.begin(`Rehearsing on ${plan.binary.build}`);
    if (membershipOf(instance) === 'anonymous') {
      seen.wasReadOnly = true;
      return;
    }
    await server.ask('take_over');
    this.step = 'upgrade';
    if (plan.upgrades) await server.ask('upgrade');
    this.step = 'restart';
    await server.ask('snapshot');
  }

  async use(server: ServerProcess): Promise<void> {
    const { instance, seen } = this;
    await server.ask('take_over');
    this.step = 'use';
    seen.code.push(...(await runViewsAndTriggers(instance, server, this.#fillingOf)));
    const writtenBack = await writeBack(server);
    for (const space of userSpaces(instance)) {
      const refused = await this.#tryRows(server, space, writtenBack.get(space.id));
      for (const index of space.indexes) {
        if ((refused && index.functional) || !(await needsServersKeys(instance, space, index))) continue;
        const twins = await findTwins(instance, server, space, index);
        if (twins) seen.refusedRows.push(twins);
        seen.comparedIndexes.push(`${space.id}/${index.id}`);
      }
    }
  }

  /** `sampled` is what the server said when a few rows were written back. Tells whether it refused any. */
  async #tryRows(server: ServerProcess, space: Space, sampled: Refusal | undefined): Promise<boolean> {
    const { instance, plan, seen } = this;
    const own = instance.dependents.all.filter(
      ({ spaceId, kind, code }) => spaceId === space.id && code !== undefined && kind !== 'view' && kind !== 'trigger',
    );
    const rows = own.length > 0 ? await tryRows(instance, server, space) : undefined;
    let refusal: Refusal | undefined = rows ?? sampled;
    const runsLua = own.some(({ kind, code }) => code === 'Lua' && kind !== 'functional index');
    if (refusal && !refusal.lacks && runsLua && mayReadSpaces(instance, plan)) {
      const isPartial = userSpaces(instance).some((other) => this.#fillingOf(other) === 'some');
      if (isPartial) refusal = { said: refusal.said, needsOtherRows: true };
      else refusal.readsOtherRows = true;
    }
    if (rows && refusal === rows && !rows.lacks) seen.refusedRows.push(rows);
    const key = codeKeyOf({ kind: 'constraint', name: '', spaceId: space.id });
    seen.code.push({ key, space: space.name, hasRun: !refusal && plan.rowsIn(space) > 0, refusal });
    return rows !== undefined;
  }
}

export async function rehearse(instance: Instance, plan: RehearsalPlan): Promise<Observation> {
  const rehearsal = new Rehearsal(instance, plan);
  const { seen } = rehearsal;
  const stage = { ...plan, memory: plan.mode === 'full' ? plan.memory : 0 };
  instance.workspace.meter.begin(`Rehearsing on ${plan.binary.build}`);
  try {
    if (plan.mode === 'schema' && instance.history.schemaWrites.length > 0) {
      await withScratchDir(instance, (dir) => {
        writeHistoryCopy(instance, dir);
        return withServer(instance, stage, dir, () => Promise.resolve());
      });
    }
    await withScratchDir(instance, async (dir) => {
      if (plan.mode === 'schema') seen.reachedSample = true;
      if (plan.mode === 'full') await copyEverything(instance, dir, plan.memory);
      else await instance.workspace.scope(() => writeSampleCopy(instance, dir, plan.sampleOf));
      await withServer(instance, stage, dir, (server) => rehearsal.upgrade(server));
      if (!seen.wasReadOnly) await withServer(instance, stage, dir, (server) => rehearsal.use(server));
    });
  } catch (error) {
    if (!(error instanceof ServerFailure)) throw error;
    seen.failure = { step: rehearsal.step, how: error.how, said: error.message };
  }
  return seen;
}
