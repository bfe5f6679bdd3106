import { auditFlags } from '../src/cli/audit-flags.js';
import { BaseCommand } from '../src/cli/base-command.js';
import { pathArg } from '../src/cli/flags.js';

export default class Audit extends BaseCommand {
  static override summary = 'Tell whether you can upgrade, and find unreachable rows and illegal duplicates.';
  static override description =
    'Exits with 0 when no error was found, 1 on errors, 2 when it could not run, and 3 when something could not be checked.';
  static override examples = [
    '<%= config.bin %> audit /var/lib/tarantool/storage-1',
    '<%= config.bin %> audit var/lib --target 3.8.0 --html report.html',
    '<%= config.bin %> audit config.yaml --server /opt/tarantool-3.8/bin/tarantool',
    '<%= config.bin %> audit snap/ --wal-dir wal/ --space "orders*" --json',
    '<%= config.bin %> audit /var/lib/tarantool --baseline accepted.json --max-age 26h --quiet',
  ];
  static override strict = false;
  static override args = {
    path: pathArg("A data directory, one .snap file to read alone, a folder of instances, or a cluster's config.yaml."),
  };
  static override flags = auditFlags;

  protected async execute(): Promise<number> {
    const { raw, flags } = await this.parse(Audit);
    return (await import('../src/cli/run-audit.js')).runAudit(this.typedArguments(raw), flags);
  }
}
