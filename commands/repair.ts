import { Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { PLAN_PATH, pathArg, planFlags, untilFlag } from '../src/cli/flags.js';

export default class Repair extends BaseCommand {
  static override summary = "Clear an audit's errors: re-encode keys, rebuild vinyl indexes, resolve duplicates.";
  static override description =
    'The input is never changed, and every removed row goes to quarantine.jsonl. Exits with 0 when the plan is safe or was carried out, and 1 when it is blocked.';
  static override examples = [
    '<%= config.bin %> repair var/lib/storage-1',
    '<%= config.bin %> repair var/lib/storage-1 --keep first --out storage-1.new',
    '<%= config.bin %> repair var/lib/storage-1 --write-choices choices.json',
    '<%= config.bin %> repair var/lib/storage-1 --keep choices.json --lua repair.lua',
    '<%= config.bin %> repair var/lib/storage-1 --until 1:500 --out storage-1.then',
  ];
  static override strict = false;
  static override args = { path: pathArg(PLAN_PATH) };
  static override flags = {
    keep: Flags.string({
      helpValue: 'first|last|FILE',
      description: 'Which duplicate stays: by primary key, or as a choices file says.',
    }),
    'write-choices': Flags.string({
      helpValue: 'FILE',
      description: 'Write a template that lists each duplicate group, to fill in for --keep.',
    }),
    ...planFlags,
    ...untilFlag,
  };

  protected async execute(): Promise<number> {
    const { raw, flags } = await this.parse(Repair);
    const { repair, runPlan } = await import('../src/cli/run-plan.js');
    return runPlan(
      this.typedArguments(raw),
      [],
      flags,
      ['repair', ...this.argv],
      { keep: flags.keep, writeChoices: flags['write-choices'] },
      repair,
    );
  }
}
