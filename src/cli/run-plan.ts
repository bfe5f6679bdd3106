import type { Interfaces } from '@oclif/core';
import type { Location } from '../files/locate.js';
import type { RepairOptions } from '../migrate/migrate.js';
import { type Plan, planExitCode } from '../migrate/plan-types.js';
import { planShards, shardsExitCode, shardsUnder } from '../migrate/shards.js';
import { planLines, shardLines } from '../report/plan-text.js';
import { redactPlan } from '../report/redact.js';
import type { planFlags } from './flags.js';
import { reading, serverOptions } from './options.js';
import { print } from './output.js';

export { alter, repair } from '../migrate/migrate.js';

/** `own` has the options of one command. */
export async function runPlan(
  path: string,
  flags: Interfaces.InferredFlags<typeof planFlags>,
  own: RepairOptions,
  make: (input: string | Location, options: RepairOptions) => Promise<Plan>,
): Promise<number> {
  const {
    out,
    lua,
    target: targets,
    'max-rows': maxRows,
    'max-groups': maxGroups,
    'allow-replicas': allowReplicas,
  } = flags;
  const shown = (plan: Plan): Plan => (flags.redact ? redactPlan(plan) : plan);
  const result = await reading([path], flags, async (read) => {
    const options = { ...read, ...serverOptions(flags), ...own, out, lua, targets, maxRows, maxGroups, allowReplicas };
    const locations = shardsUnder(path, options);
    return locations
      ? planShards(path, locations, options, async (...args) => shown(await make(...args)))
      : shown(await make(path, options));
  });
  if ('shards' in result) {
    await print(result, flags.json, shardLines);
    return shardsExitCode(result);
  }
  await print(result, flags.json, planLines);
  return planExitCode(result);
}
