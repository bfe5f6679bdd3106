import { Args, Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { pathArg, planFlags } from '../src/cli/flags.js';

export default class Alter extends BaseCommand {
  static override summary = 'Change field types, with a dry-run plan, a rebuild and a uniqueness check.';
  static override description =
    'The input is never changed. Exits with 0 when the plan is safe or was carried out, and 1 when it is blocked.';
  static override examples = [
    '<%= config.bin %> alter var/lib/storage-1 trades.price=number',
    '<%= config.bin %> alter var/lib/storage-1 trades.2=integer --convert --out storage-1.new',
    '<%= config.bin %> alter var/lib/storage-1 "users.address.zip=string" --lua alter.lua',
  ];
  static override strict = false;
  static override args = {
    path: pathArg(),
    change: Args.string({
      required: true,
      ignoreStdin: true,
      description: 'SPACE.FIELD=TYPE, where FIELD is a name, a number from 1 or a JSON path.',
    }),
  };
  static override flags = {
    convert: Flags.boolean({ description: 'Re-encode values where nothing is lost, such as 2.0 to 2.' }),
    ...planFlags,
  };

  protected async execute(): Promise<number> {
    const { args, raw, flags } = await this.parse(Alter);
    const { alter, runPlan } = await import('../src/cli/run-plan.js');
    const changes = this.typedArguments(raw).slice(1);
    return runPlan(args.path, flags, (options) => alter(args.path, changes, { ...options, convert: flags.convert }));
  }
}
