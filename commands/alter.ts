import { existsSync } from 'node:fs';
import { Args, Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { PLAN_PATH, pathArg, planFlags, repeatable } from '../src/cli/flags.js';

export default class Alter extends BaseCommand {
  static override summary =
    'Change types, nulls, collations or uniqueness, with a dry-run plan, a rebuild and a uniqueness check.';
  static override description =
    'The input is never changed. Exits with 0 when the plan is safe or was carried out, and 1 when it is blocked.';
  static override examples = [
    '<%= config.bin %> alter var/lib/storage-1 trades.price=number',
    '<%= config.bin %> alter var/lib/storage-1 trades.2=integer --convert --out storage-1.new',
    '<%= config.bin %> alter var/lib/storage-1 "users.address.zip=string" --lua alter.lua',
    '<%= config.bin %> alter var/lib "events.at=datetime(ms)" --cast --lua scripts',
    '<%= config.bin %> alter var/lib/storage-1 --collation users.email=unicode_ci --unique users.by_email',
  ];
  static override strict = false;
  static override args = {
    path: pathArg(PLAN_PATH),
    change: Args.string({
      ignoreStdin: true,
      description: 'SPACE.FIELD=TYPE, where FIELD is a name, a number from 1 or a JSON path.',
    }),
  };
  static override flags = {
    convert: Flags.boolean({ description: 'Re-encode values where nothing is lost, such as 2.0 to 2.' }),
    cast: Flags.boolean({
      description:
        'Also turn numbers into strings, booleans or datetime(s|ms|us|ns), and strings into numbers, where each would come back the same.',
    }),
    nullable: repeatable('SPACE.FIELD', 'Let the field hold null; repeatable.'),
    'not-null': repeatable('SPACE.FIELD', 'Require a value in the field; repeatable.'),
    collation: repeatable('SPACE.FIELD=NAME', 'Compare the field by this collation, or by `none`; repeatable.'),
    unique: repeatable('SPACE.INDEX', 'Make the index unique; repeatable.'),
    'allow-sharding-key': Flags.boolean({
      description: "Let the plan change values that a row's bucket may be computed from.",
    }),
    ...planFlags,
  };

  protected async execute(): Promise<number> {
    const { raw, flags } = await this.parse(Alter);
    const { alter, runPlan } = await import('../src/cli/run-plan.js');
    const typed = this.typedArguments(raw);
    const paths = typed.filter((word, i) => i === 0 || existsSync(word) || (!word.includes('=') && word.includes('/')));
    const changes = typed.filter((word) => !paths.includes(word));
    const { convert, cast, nullable, 'not-null': notNull, collation: collations, unique } = flags;
    const settings = {
      convert,
      cast,
      nullable,
      notNull,
      collations,
      unique,
      allowShardingKey: flags['allow-sharding-key'],
    };
    const all = [changes, nullable, notNull, collations, unique].flatMap((texts) => texts ?? []);
    return runPlan(paths, all, flags, ['alter', ...this.argv], {}, (input, options) =>
      alter(input, changes, { ...options, ...settings }),
    );
  }
}
