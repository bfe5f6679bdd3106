import { Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { jsonFlag, pathArg, readFlags } from '../src/cli/flags.js';

export default class Inspect extends BaseCommand {
  static override summary = "Show an instance's files, versions, vclock, spaces, indexes and vinyl trees.";
  static override examples = [
    '<%= config.bin %> inspect /var/lib/tarantool/storage-1',
    '<%= config.bin %> inspect backup/00000000000000000042.snap --json',
  ];
  static override args = { path: pathArg('A data directory, or one .snap or .xlog file to read alone.') };
  static override flags = {
    ...jsonFlag,
    system: Flags.boolean({ description: 'Show system spaces too. JSON always has them.' }),
    ...readFlags,
  };

  protected async execute(): Promise<number> {
    const { args, flags } = await this.parse(Inspect);
    const { inspect, inspectLog, inspectionLines, isLoneLog, logLines, print, reading } =
      await import('../src/cli/toolkit.js');
    if (isLoneLog(args.path)) {
      const log = await inspectLog(args.path, flags['temp-dir']);
      await print(log, flags.json, logLines);
      return log.damage.length > 0 ? 1 : 0;
    }
    const inspection = await reading([args.path], flags, (options) => inspect(args.path, options));
    await print(inspection, flags.json, () => inspectionLines(inspection, flags.system));
    return inspection.damage.length > 0 ? 1 : 0;
  }
}
