import { Args, Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { jsonFlag, repeatable } from '../src/cli/flags.js';

export default class Quarantine extends BaseCommand {
  static override summary = 'Show the rows that a repair removed, or write a script that puts them back.';
  static override examples = [
    '<%= config.bin %> quarantine storage-1.new/quarantine.jsonl',
    '<%= config.bin %> quarantine quarantine.jsonl --row 2 --row 5-7 --instead --lua put-back.lua',
  ];
  static override args = {
    file: Args.string({
      required: true,
      ignoreStdin: true,
      description: 'A quarantine.jsonl, or the folder that holds one.',
    }),
  };
  static override flags = {
    ...jsonFlag,
    row: repeatable('N|N-M', 'Take only these rows, by their numbers in the listing; repeatable.'),
    space: repeatable('NAME', 'Take only the rows of this space; repeatable.'),
    lua: Flags.string({ helpValue: 'FILE', description: 'Write a script that puts the rows back on a live primary.' }),
    instead: Flags.boolean({
      dependsOn: ['lua'],
      description: 'Let each take the place of the row that has its key, which is quarantined in turn.',
    }),
  };

  protected async execute(): Promise<number> {
    const { args, flags } = await this.parse(Quarantine);
    const { print, quarantine, quarantineText } = await import('../src/cli/toolkit.js');
    const { row: rows, space: spaces, lua, instead } = flags;
    await print(quarantine(args.file, { rows, spaces, lua, instead }), flags.json, quarantineText);
    return 0;
  }
}
