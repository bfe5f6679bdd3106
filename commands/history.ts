import { Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { jsonFlag } from '../src/cli/flags.js';

export default class History extends BaseCommand {
  static override summary = 'Show which findings appeared and cleared, and when.';
  static override examples = ['<%= config.bin %> history --state /var/lib/spacecheck'];
  static override flags = {
    state: Flags.string({ helpValue: 'DIR', required: true, description: 'The directory given to `audit --state`.' }),
    ...jsonFlag,
  };

  protected async execute(): Promise<number> {
    const { flags } = await this.parse(History);
    const { historyLines, print, readHistory } = await import('../src/cli/toolkit.js');
    await print(await readHistory(flags.state), flags.json, historyLines);
    return 0;
  }
}
