export type { AuditOptions } from './audit/audit-options.js';
export { audit } from './audit/audit.js';
export type { AuditReport, Finding, FindingRow, InstanceReport, UpgradeAnswer, Verdict } from './audit/report-types.js';
export type { FindingKind } from './causes/entry.js';
export { type ErrorCode, SpacecheckError } from './errors.js';
export { type AlterOptions, type PlanOptions, type RepairOptions, alter, repair } from './migrate/migrate.js';
export type { IndexPlan, Plan, SpacePlan } from './migrate/plan-types.js';
export { type ExplainOptions, type Explanation, explain } from './rules/explain.js';
export { type RuleSet, ruleSet } from './rules/rule-sets.js';
