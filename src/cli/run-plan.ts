import type { Interfaces } from '@oclif/core';
import type { PlanOptions } from '../migrate/migrate.js';
import { type Plan, planExitCode } from '../migrate/plan-types.js';
import { planLines } from '../report/plan-text.js';
import { redactPlan } from '../report/redact.js';
import type { planFlags } from './flags.js';
import { reading, serverOptions } from './options.js';
import { print } from './output.js';

export { alter, repair } from '../migrate/migrate.js';

export async function runPlan(
  path: string,
  flags: Interfaces.InferredFlags<typeof planFlags>,
  make: (options: PlanOptions) => Promise<Plan>,
): Promise<number> {
  const {
    out,
    lua,
    target: targets,
    'max-rows': maxRows,
    'max-groups': maxGroups,
    'allow-replicas': allowReplicas,
  } = flags;
  const plan = await reading([path], flags, (options) =>
    make({ ...options, ...serverOptions(flags), out, lua, targets, maxRows, maxGroups, allowReplicas }),
  );
  await print(flags.redact ? redactPlan(plan) : plan, flags.json, planLines);
  return planExitCode(plan);
}
