import { execute, settings } from '@oclif/core';
import Alter from './alter.js';
import Audit from './audit.js';
import Dump from './dump.js';
import Explain from './explain.js';
import History from './history.js';
import Inspect from './inspect.js';
import Quarantine from './quarantine.js';
import Repair from './repair.js';
import Report from './report.js';
import Runbook from './runbook.js';

/** oclif finds the commands here; see `oclif.commands` in package.json. */
export const COMMANDS = {
  alter: Alter,
  audit: Audit,
  dump: Dump,
  explain: Explain,
  history: History,
  inspect: Inspect,
  quarantine: Quarantine,
  repair: Repair,
  report: Report,
  runbook: Runbook,
};

export async function main(binUrl: string): Promise<void> {
  settings.enableAutoTranspile = false;
  const [first, ...rest] = process.argv.slice(2);
  await execute({ dir: binUrl, ...(first === 'help' && { args: [...rest, '--help'] }) });
}
