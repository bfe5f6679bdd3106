/** Invariant: a 3.x release knows these files by the names and uuids in the config.yaml that led to them (config/configdata.lua). */
import { decodeRow } from '../../schema/decode.js';
import { SystemSpace } from '../../schema/model.js';
import type { Obstacle } from './obstacle.js';
import type { UpgradePath } from './upgrade-path.js';

const SET_NAME_KEY = 'replicaset_name';

/** A start looks for the names in the snapshot, before it reads any log. */
function namedInSnapshot(path: UpgradePath): { instance: boolean; replicaset: boolean } {
  const { files, history, catalog } = path.instance;
  const first = path.history(SystemSpace.cluster).find(({ fields }) => fields[1] === files.snapshot.instance);
  const isSetNamedInLog = history.schemaWrites.some(({ body }) => body.includes(SET_NAME_KEY));
  return {
    instance: typeof first?.fields[2] === 'string',
    replicaset: catalog.row(SystemSpace.schema, SET_NAME_KEY) !== undefined && !isSetNamedInLog,
  };
}

function* checkIdentity(path: UpgradePath): Generator<Omit<Obstacle, 'under'>> {
  const { instance } = path;
  const { catalog, files } = instance;
  const configured = files.location.configured!;
  const ownRow = path.live(SystemSpace.cluster).find(({ fields }) => fields[1] === files.snapshot.instance);
  const setRow = catalog.row(SystemSpace.schema, SET_NAME_KEY);
  const sides = [
    {
      what: 'instance',
      given: { name: configured.name, uuid: configured.uuid },
      name: ownRow?.fields[2],
      uuid: files.snapshot.instance,
    },
    {
      what: 'replicaset',
      given: { name: configured.replicaSetName, uuid: configured.replicaSetUuid },
      name: setRow && decodeRow(setRow)[1],
      uuid: catalog.replicaSet,
    },
  ] as const;
  const named = namedInSnapshot(path);
  const lines: string[] = [];
  for (const { what, given, name, uuid } of sides) {
    const mismatch = (key: string, own: unknown, theirs: unknown): Omit<Obstacle, 'under'> => ({
      cause: 'config-mismatch',
      subject: `It gives the ${what} ${key} ${String(theirs)}, and the files have ${String(own)}.`,
      identity: `${what} ${key}`,
    });
    if (given.uuid !== undefined && given.uuid.toLowerCase() !== uuid) yield mismatch('uuid', uuid, given.uuid);
    if (typeof name === 'string' && name !== given.name) yield mismatch('name', name, given.name);
    if (given.uuid === undefined && !named[what] && !configured.isAnonymous)
      lines.push(`under the ${what} ${given.name}: \`database: {${what}_uuid: ${uuid}}\``);
  }
  if (lines.length > 0) yield { cause: 'config-lacks-uuids', subject: `Add ${lines.join(', and ')}.`, identity: '' };
}

export function checkConfiguration(path: UpgradePath): Obstacle[] {
  if (!path.instance.files.location.configured) return [];
  const under = path.having('namedInstances');
  return [...checkIdentity(path)].map((own): Obstacle => ({ ...own, under, isBeyondRehearsal: true }));
}
