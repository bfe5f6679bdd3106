/** What the smaller commands need. They import it when they run, because oclif loads every command at start. */
export { inspect } from '../audit/inspect.js';
export { requireOutside } from '../files/user-files.js';
export { explanationLines } from '../report/explain-text.js';
export { historyLines } from '../report/history-text.js';
export { readHistory } from '../report/history.js';
export { inspectionLines } from '../report/inspect-text.js';
export { mergeReports, readReport } from '../report/merge-reports.js';
export { explain } from '../rules/explain.js';
export { reading } from './options.js';
export { print } from './output.js';
export { publish } from './publish.js';
export { causeLines, causePage, requireCause } from '../report/cause-text.js';
export { quarantine } from '../migrate/put-back.js';
export { quarantineText } from '../report/quarantine-text.js';
export { inspectLog, isLoneLog } from '../audit/lone-log.js';
export { logLines } from '../report/inspect-text.js';
