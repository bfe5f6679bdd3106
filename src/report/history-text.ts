import { count } from '../util.js';
import type { HistoryReport, Tracked } from './history.js';
import { placeOf } from './outlook.js';
import type { Line } from './terminal.js';

const describe = (tracked: Tracked): string =>
  `${tracked.kind}${placeOf(tracked) && ` in ${placeOf(tracked)}`} (${tracked.cause}) [${tracked.id}] at ${tracked.path}`;

export function* historyLines({ runs, open }: HistoryReport): Generator<Line> {
  yield [`${count(runs.length, 'run')} kept; ${count(open.length, 'finding')} open`, 'bold'];
  for (const { checkedAt, verdict, errors, warnings, appeared, cleared, failure } of runs) {
    yield `${checkedAt}  ${verdict}: ${failure ?? `${count(errors, 'error')}, ${count(warnings, 'warning')}`}`;
    for (const tracked of appeared) yield [`  appeared  ${describe(tracked)}`, 'red'];
    for (const tracked of cleared) yield [`  cleared   ${describe(tracked)}, open since ${tracked.since}`, 'green'];
  }
  if (open.length > 0) yield '';
  for (const tracked of open) yield `open since ${tracked.since}  ${describe(tracked)}`;
}
