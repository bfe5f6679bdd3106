export { type AuditOptions, audit } from './audit/audit.js';
export type { AuditReport, Finding, FindingKind, FindingRow, InstanceReport, Verdict } from './audit/types.js';
export { type ErrorCode, SpacecheckError } from './errors.js';
export { type AlterOptions, type PlanOptions, type RepairOptions, alter, repair } from './migrate/migrate.js';
export type { IndexPlan, Plan, SpacePlan } from './migrate/types.js';
export { type ExplainOptions, type Explanation, explain } from './rules/explain.js';
export { type RuleSet, ruleSet } from './rules/rule-sets.js';
