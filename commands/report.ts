import { Args, Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { verdictFlags } from '../src/cli/flags.js';

export default class Report extends BaseCommand {
  static override summary = 'Merge the JSON reports of many hosts, and compare their replicas.';
  static override description = 'The exit codes are those of audit.';
  static override examples = ['<%= config.bin %> report reports/*.json --html cluster.html'];
  static override strict = false;
  static override args = {
    report: Args.string({ required: true, ignoreStdin: true, description: 'A file that `audit --json` printed.' }),
  };
  static override flags = {
    ...verdictFlags,
    state: Flags.string({ helpValue: 'DIR', description: 'A history whose trend the HTML report shows.' }),
  };

  protected async execute(): Promise<number> {
    const { raw, flags } = await this.parse(Report);
    const { mergeReports, publish, readHistory, readReport, requireOutside } = await import('../src/cli/toolkit.js');
    const paths = this.typedArguments(raw);
    if (flags.html !== undefined) requireOutside(flags.html, paths);
    const report = mergeReports(paths.map(readReport));
    const runs = flags.state === undefined ? [] : (await readHistory(flags.state)).runs;
    return publish(report, flags, runs, { paths, flags: [] });
  }
}
