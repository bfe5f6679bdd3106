/** Runs a script on a real server over a full copy, and compares the rows that it leaves with the plan's. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generalFinding } from '../../audit/findings.js';
import { io } from '../../errors.js';
import { formatVersion } from '../../rules/version.js';
import { isRelease } from '../../server/binary.js';
import { copyEverything } from '../../server/full-copy.js';
import { compareRows, writeBack } from '../../server/rehearsal.js';
import { ServerFailure } from '../../server/server-process.js';
import { withScratchDir, withServer } from '../../server/stage.js';
import type { Draft } from '../draft.js';

export async function rehearseScript(draft: Draft, text: string): Promise<void> {
  const { instance, servers, server: rules } = draft;
  const release = formatVersion(rules!.release!);
  const binary = servers.binaries.find((own) => isRelease(own, rules!.release));
  if (!binary) {
    if (servers.binaries.length > 0)
      draft.note(`The script was not rehearsed: it is for ${release}, and no --server is of that release.`);
    return;
  }
  const stage = servers.stageFor(binary, draft.input);
  let said: string | undefined;
  instance.workspace.meter.begin(`Rehearsing the script on ${binary.build}`);
  try {
    await withScratchDir(instance, async (dir) => {
      await copyEverything(instance, dir, 2 * stage.memory);
      const path = join(dir, 'plan.lua');
      io('write', path, () => writeFileSync(path, text));
      await withServer(instance, stage, dir, async (server) => {
        await server.ask('take_over');
        if (rules !== instance.source) await server.ask('upgrade');
        await server.ask('run_script', { path });
        const [other] = await compareRows(instance, server, draft.transformer());
        said = other && `in ${other.space.name}, ${other.said}`;
        // The script has counted and probed its indexes. What it has left in a write's way shows only at the next one.
        for (const [id, { said: refusal, lacks }] of await writeBack(server)) {
          const name = draft.changes.get(id)?.before.space.name;
          if (name !== undefined && !lacks)
            draft.note(`After the rehearsed script, ${name} refused to take one of its own rows again: ${refusal}`);
        }
      });
    });
  } catch (error) {
    if (!(error instanceof ServerFailure)) throw error;
    said = error.message;
  }
  draft.rehearsals = [
    { build: binary.build, rules: [rules!.name], mode: 'full', reached: said === undefined ? 'all' : 'start' },
  ];
  if (said === undefined) return;
  const message = `The script failed on a copy of the data. ${release} said: ${said}`;
  draft.blockers.push(generalFinding('needs-out', 'rehearsal', { message, confirmedBy: [{ release, said }] }));
}
