/** Starts a real server on a scratch copy, upgrades it and uses it. It tells what it saw, and judges nothing. */
import { checksum } from '../files/codec.js';
import type { TupleView } from '../msgpack/tuple.js';
import { type Space, isSystemId } from '../schema/model.js';
import { type Instance, readableSpaces } from '../storage/instance.js';
import { eachLiveRow } from '../storage/rows.js';
import { copyEverything } from './full-copy.js';
import { writeHistoryCopy, writeSampleCopy } from './schema-copy.js';
import { ServerFailure, type ServerProcess } from './server-process.js';
import { type Stage, isAnonymous, withScratchDir, withServer } from './stage.js';
import { type RefusedRows, findTwins, needsServersKeys, tryRows } from './streams.js';

export type RehearsalMode = 'schema' | 'full';

export interface RehearsalPlan extends Stage {
  mode: RehearsalMode;
  /** False for the source, which is only started and used. */
  upgrades: boolean;
  sampleOf: (space: Space) => Buffer[];
}

export interface Observation {
  /** Where it ended early, if it did. */
  failure?: { step: 'start' | 'upgrade' | 'use'; how: ServerFailure['how']; said: string };
  /** The copy is of an anonymous replica, so it was started and read, and no more. */
  wasReadOnly?: true;
  /** In a full rehearsal: the spaces in which it has other rows than are read here. */
  otherRows: { space: Space; said: string }[];
  refusals: { space: string; said: string; step: 'look-up' | 'use' }[];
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

async function streamRows(instance: Instance, server: ServerProcess, seen: Observation): Promise<void> {
  for (const space of userSpaces(instance)) {
    const runsCode = instance.dependents.all.some(
      ({ spaceId, kind, code }) => spaceId === space.id && code !== undefined && kind !== 'view' && kind !== 'trigger',
    );
    const refused = runsCode ? await tryRows(instance, server, space) : undefined;
    if (refused) seen.refusedRows.push(refused);
    for (const index of space.indexes) {
      if ((refused && index.functional) || !(await needsServersKeys(instance, space, index))) continue;
      const twins = await findTwins(instance, server, space, index);
      if (twins) seen.refusedRows.push(twins);
      seen.comparedIndexes.push(`${space.id}/${index.id}`);
    }
  }
}

export async function rehearse(instance: Instance, plan: RehearsalPlan): Promise<Observation> {
  const seen: Observation = { otherRows: [], refusals: [], refusedRows: [], comparedIndexes: [] };
  let step: NonNullable<Observation['failure']>['step'] = 'start';

  async function use(server: ServerProcess): Promise<void> {
    const collect = async (request: string): Promise<void> => {
      const { refusals } = await server.ask<{ refusals: { space: string; said: string }[] }>(request);
      for (const refusal of refusals)
        seen.refusals.push({ ...refusal, step: request === 'look_up' ? 'look-up' : 'use' });
    };
    step = 'use';
    if (plan.mode === 'full') seen.otherRows = await compareRows(instance, server);
    await collect('look_up');
    if (isAnonymous(instance)) {
      seen.wasReadOnly = true;
      return;
    }
    await server.ask('take_over');
    step = 'upgrade';
    if (plan.upgrades) await server.ask('upgrade');
    step = 'use';
    for (const request of ['read_views', 'write_back', 'compile_triggers']) await collect(request);
    await streamRows(instance, server, seen);
  }

  instance.workspace.meter.begin(`Rehearsing on ${plan.binary.build}`);
  try {
    if (plan.mode === 'schema' && instance.history.schemaWrites.length > 0) {
      await withScratchDir(instance, (dir) => {
        writeHistoryCopy(instance, dir);
        return withServer(instance, { ...plan, memory: 0 }, dir, () => Promise.resolve());
      });
    }
    await withScratchDir(instance, async (dir) => {
      if (plan.mode === 'full') await copyEverything(instance, dir, plan.memory);
      else await instance.workspace.scope(() => writeSampleCopy(instance, dir, plan.sampleOf));
      await withServer(instance, { ...plan, memory: plan.mode === 'full' ? plan.memory : 0 }, dir, use);
    });
  } catch (error) {
    if (!(error instanceof ServerFailure)) throw error;
    seen.failure = { step, how: error.how, said: error.message };
  }
  return seen;
}
