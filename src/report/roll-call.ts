/** An instance that has gone, or has been emptied, does not pass in silence. */
import { concluded } from '../audit/answer.js';
import { generalFinding } from '../audit/findings.js';
import { unopened } from '../audit/instance-report.js';
import type { AuditReport } from '../audit/report-types.js';
import { count } from '../util.js';
import { rowsIn } from './grouping.js';
import { type KnownInstance, entryOf, hasLost, isWhollyRead, missingFrom } from './roll.js';

export function callRoll(report: AuditReport, roll: KnownInstance[]): AuditReport {
  const instances = report.instances.map((instance) => {
    const known = entryOf(instance, roll);
    if (!known?.rows || hasLost(instance) || !isWhollyRead(instance) || rowsIn(instance, false) > 0) return instance;
    const finding = generalFinding('instance-emptied', '', {
      message: `It had ${count(known.rows, 'row')}, and now has none.`,
    });
    return { ...instance, findings: [finding, ...instance.findings] };
  });
  for (const { path, uuid, rows } of missingFrom(instances, roll)) {
    const finding = generalFinding('instance-vanished', '', {
      message: `It was at ${path}, with ${count(rows, 'row')}.`,
    });
    instances.push({ ...unopened(path, [finding]), uuid });
  }
  return concluded({ ...report, instances });
}
