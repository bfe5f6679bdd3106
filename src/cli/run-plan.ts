import type { Interfaces } from '@oclif/core';
import { shellWord } from '../escape.js';
import type { Location } from '../files/locate.js';
import type { RepairOptions } from '../migrate/migrate.js';
import { type Plan, planExitCode } from '../migrate/plan-types.js';
import { planShards, shardsExitCode, shardsUnder } from '../migrate/shards.js';
import { withoutWordParts } from '../report/each-finding.js';
import { planLines, shardLines } from '../report/plan-text.js';
import { redactPlan } from '../report/redact.js';
import type { planFlags } from './flags.js';
import { carriedFlags, reading, serverOptions } from './options.js';
import { print } from './output.js';

export { alter, repair } from '../migrate/migrate.js';

/** The command as it was typed, less what a next step replaces. */
function commandOf(typed: string[]): string[] {
  const kept = typed.filter(
    (word, i) => word !== '--dry-run' && !word.startsWith('--write-choices') && typed[i - 1] !== '--write-choices',
  );
  return [
    'spacecheck',
    ...kept.map((word) =>
      /^--?[a-z-]+$/.test(word)
        ? word
        : word.replace(/^(--[a-z-]+=)?(.*)$/s, (_, flag = '', value: string) => flag + shellWord(value)),
    ),
  ];
}

/** `typed` starts with the command's name, and `own` has the options that only it takes. `changes` each name a space. */
export async function runPlan(
  paths: string[],
  changes: string[],
  flags: Interfaces.InferredFlags<typeof planFlags>,
  typed: string[],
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
  const shown = (plan: Plan): Plan => {
    const allowed = flags.redact ? redactPlan(plan) : plan;
    return flags.json ? withoutWordParts(allowed) : allowed;
  };
  const result = await reading(paths, flags, async (read) => {
    const options = {
      ...read,
      ...serverOptions(flags),
      ...own,
      auditFlags: carriedFlags(flags),
      out,
      lua,
      targets,
      maxRows,
      maxGroups,
      allowReplicas,
    };
    const locations = shardsUnder(paths, options);
    return locations ? planShards(paths, locations, changes, options, make) : shown(await make(paths[0]!, options));
  });
  if ('shards' in result) {
    const shards = result.shards.map((shard) => ({ ...shard, plan: shown(shard.plan) }));
    await print({ ...result, shards }, flags.json, shardLines);
    return shardsExitCode(result);
  }
  await print(result, flags.json, (plan) => planLines(plan, commandOf(typed), flags.verbose));
  return planExitCode(result);
}
