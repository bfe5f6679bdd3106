import { Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { jsonFlag, pathArg, readFlags, repeatable, serverFlags } from '../src/cli/flags.js';

export default class Runbook extends BaseCommand {
  static override summary = "Write the steps of a cluster's upgrade, and the way back, as Markdown.";
  static override description =
    'It runs nothing. Exits with 0 when the upgrade can go ahead, 1 when repairs come first, and 3 when that is not known.';
  static override examples = [
    '<%= config.bin %> runbook /var/lib/tarantool --target 3.8.0 > upgrade.md',
    '<%= config.bin %> runbook reports/*.json --target 3.8.0 --primary storage-a-2 --json',
  ];
  static override strict = false;
  static override args = {
    path: pathArg(
      "A data directory, a folder of instances or a config.yaml; or the JSON reports of the hosts' audits.",
    ),
  };
  static override flags = {
    target: Flags.string({ required: true, helpValue: 'VERSION', description: 'The release to upgrade to.' }),
    primary: repeatable(
      'INSTANCE',
      'The primary of a replica set, by name, path or uuid; repeatable. Give each writer of a set that has several.',
    ),
    successor: repeatable('INSTANCE', 'The replica that takes over from its primary; one for a replica set.'),
    from: Flags.string({
      helpValue: 'VERSION',
      description: 'The release that the cluster ran before, if it is halfway.',
    }),
    ...jsonFlag,
    ...serverFlags,
    ...readFlags,
  };

  protected async execute(): Promise<number> {
    const { raw, flags } = await this.parse(Runbook);
    return (await import('../src/cli/run-runbook.js')).runRunbook(this.typedArguments(raw), flags);
  }
}
