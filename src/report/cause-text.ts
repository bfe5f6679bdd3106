/** One cause's page, as `spacecheck explain CAUSE` prints it and docs/findings.md and the HTML report hold it. */
import { CAUSES, type Cause, isCause } from '../causes/catalogue.js';
import { type CauseEntry, REPAIR_STEPS } from '../causes/entry.js';
import { usage } from '../errors.js';
import { didYouMean } from '../suggest.js';
import { listed } from './plain-words.js';
import { type Line, wrap } from './terminal.js';

export interface CausePage {
  cause: string;
  sentence: string;
  /** Each is a label and its text. */
  facts: [label: string, text: string][];
}

function cureText({ cure }: CauseEntry): string {
  if (cure.by === 'operator') return 'It needs your decision, and blocks the plan until then.';
  if (cure.by === 'nobody') return 'It leaves this as it is.';
  const steps = listed(cure.steps.map((step) => REPAIR_STEPS[step]));
  return cure.by === 'repair' ? `As far as it needs to, it ${steps}.` : `Before any new run is written, it ${steps}.`;
}

function reportedAs({ kinds, toldAs }: CauseEntry): string {
  if (toldAs) return toldAs === 'note' ? 'A note.' : 'Something that was not checked.';
  return `${Object.entries(kinds)
    .map(([kind, severity]) => `\`${kind}\` (${severity})`)
    .join(', ')}.`;
}

export function causePage(cause: Cause): CausePage {
  const entry = CAUSES[cause];
  const { sentence, example, cost, harmless, remedy } = entry;
  const remedies = remedy.map((choice): [string, string] =>
    typeof choice === 'string'
      ? [remedy.length > 1 ? 'Remedy otherwise' : 'Remedy', choice]
      : [`Remedy when ${choice[0].text}`, choice[1]],
  );
  const quiet =
    harmless === 'never' ? [] : harmless.map(({ text }): [string, string] => ['Not reported', `When ${text}.`]);
  return {
    cause,
    sentence: sentence.replace(/^./, (first) => first.toUpperCase()),
    facts: [
      ['Example', example],
      ['Reported as', reportedAs(entry)],
      ...quiet,
      ['Cost', cost],
      ...remedies,
      ['`repair`', cureText(entry)],
    ],
  };
}

/** As a person types it: in any case, with underscores, or in the brackets that a report puts around it. */
export function requireCause(typed: string): Cause {
  const name = typed
    .trim()
    .toLowerCase()
    .replaceAll('_', '-')
    .replace(/^\((.*)\)$/, '$1');
  if (isCause(name)) return name;
  throw usage(`"${typed}" is not a cause.${didYouMean(name, Object.keys(CAUSES))} To compare values, give --type.`);
}

export function* causeLines(pages: CausePage[]): Generator<Line> {
  for (const [i, { cause, sentence, facts }] of pages.entries()) {
    if (i > 0) yield '';
    yield [cause, 'bold'];
    yield* wrap(sentence, '');
    for (const [label, text] of facts) yield* ['', ...wrap(`${label}: ${text}`, '  ')];
  }
}
