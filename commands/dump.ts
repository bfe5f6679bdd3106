import { Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { pathArg, readFlags, untilFlag } from '../src/cli/flags.js';

export default class Dump extends BaseCommand {
  static override summary = 'Print the live rows of a space, or the writes in one .xlog, one a line.';
  static override description =
    'jsonl keeps every value exactly, with a $-tagged object for what JSON cannot hold. hex keeps every byte.';
  static override examples = [
    '<%= config.bin %> dump var/lib/storage-1 --space accounts',
    '<%= config.bin %> dump var/lib/storage-1 --space accounts --format hex | sort | sha256sum',
    '<%= config.bin %> dump var/lib/storage-1 --space accounts --until 2026-12-21T03:00:00Z',
    '<%= config.bin %> dump var/lib/storage-1/00000000000000000042.xlog',
  ];
  static override args = { path: pathArg('A data directory, or one .snap or .xlog file to read alone.') };
  static override flags = {
    space: Flags.string({
      helpValue: 'NAME',
      description: 'The space to print. For a lone .xlog it is optional, and an id.',
    }),
    format: Flags.string({ options: ['jsonl', 'hex'], default: 'jsonl', description: 'How to print a row.' }),
    ...readFlags,
    ...untilFlag,
  };

  protected async execute(): Promise<number> {
    const { args, flags } = await this.parse(Dump);
    return (await import('../src/cli/run-dump.js')).runDump(args.path, flags);
  }
}
