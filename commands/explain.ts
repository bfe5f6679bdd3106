import { Args, Flags } from '@oclif/core';
import { BaseCommand } from '../src/cli/base-command.js';
import { jsonFlag, repeatable } from '../src/cli/flags.js';

/** oclif takes `-5` for a value but `-inf` for a flag, so those go through its parser behind a space. */
const SIGNED_WORD = /^ ?-(inf(inity)?|nan|\.\d.*)$/i;

export default class Explain extends BaseCommand {
  static override summary = 'Explain a cause, or show how each rule set orders, equates and hashes some values.';
  static override examples = [
    '<%= config.bin %> explain integer-width',
    '<%= config.bin %> explain 5 uint64:5 --type unsigned',
    '<%= config.bin %> explain 9007199254740992 9007199254740993 --type double',
    '<%= config.bin %> explain -0.0 0.0 NaN hex:cb7ff0000000000001 --type double --target java',
  ];
  static override strict = false;
  static override args = {
    value: Args.string({
      required: true,
      ignoreStdin: true,
      description:
        'Without --type, a cause. With it, a literal (5, -0.0, NaN, 0x1.8p1), one with its encoding (uint64:5, int8:5, float32:14.5, decimal:1.00, string:5, binary:ff, uuid:..., datetime:...) or raw MessagePack (hex:cb7ff8000000000000).',
    }),
  };
  static override flags = {
    type: Flags.string({ helpValue: 'TYPE', description: 'The type of the index part that holds the values.' }),
    target: repeatable('VERSION|latest|rfc|java', 'A rule set to show; repeatable. By default one of each kind.'),
    source: Flags.string({ helpValue: 'VERSION', description: 'A release to show under the name "source".' }),
    collation: Flags.string({ helpValue: 'unicode|unicode_ci', description: 'The collation of the part.' }),
    ...jsonFlag,
  };

  protected async execute(): Promise<number> {
    const { raw, flags } = await this.parse(
      Explain,
      this.argv.map((word) => word.replace(SIGNED_WORD, ' $&')),
    );
    const { causeLines, causePage, explain, explanationLines, print, requireCause } =
      await import('../src/cli/toolkit.js');
    const values = this.typedArguments(raw).map((word) => (SIGNED_WORD.test(word) ? word.trim() : word));
    const { type } = flags;
    if (type === undefined)
      await print({ causes: values.map(requireCause).map(causePage) }, flags.json, ({ causes }) => causeLines(causes));
    else await print(explain(values, { ...flags, type, targets: flags.target }), flags.json, explanationLines);
    return 0;
  }
}
