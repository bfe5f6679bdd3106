import { audit as makeReport } from './audit/audit.js';
import { alter as planAlter, repair as planRepair } from './migrate/migrate.js';
import { withoutWordParts } from './report/each-finding.js';

/** Audits every instance under the paths. Among several, one that cannot be opened is a finding and stops no other. */
export const audit: typeof makeReport = (...args) => makeReport(...args).then(withoutWordParts);
export const alter: typeof planAlter = (...args) => planAlter(...args).then(withoutWordParts);
export const repair: typeof planRepair = (...args) => planRepair(...args).then(withoutWordParts);

export type { AuditOptions } from './audit/audit-options.js';
export type { AuditReport, Finding, FindingRow, InstanceReport, UpgradeAnswer, Verdict } from './audit/report-types.js';
export type { FindingKind } from './causes/entry.js';
export { type ErrorCode, SpacecheckError } from './errors.js';
export type { AlterOptions, PlanOptions, RepairOptions } from './migrate/migrate.js';
export type { IndexPlan, Plan, SpacePlan } from './migrate/plan-types.js';
export { type RunbookOptions, runbookOf } from './runbook/runbook.js';
export type { Runbook, Step } from './runbook/steps.js';
export { type ExplainOptions, type Explanation, explain } from './rules/explain.js';
export { type RuleSet, ruleSet } from './rules/rule-sets.js';
