/** What a caller may ask of an audit, and of the audit that a plan starts from. */
import type { LayoutOptions } from '../files/locate.js';
import { targetRules } from '../rules/rule-sets.js';
import type { ResourceOptions } from '../scratch/budget.js';
import type { Instance } from '../storage/instance.js';
import type { Reading } from '../storage/load.js';
import type { ExamineOptions } from './examine.js';
import type { SelectionOptions } from './selection.js';
import type { Listing } from './tally.js';
import type { ServerOptions, Servers } from './upgrade/servers.js';

const DEFAULT_MAX_ROWS = 20;
const DEFAULT_MAX_GROUPS = 1000;

export interface ReadOptions extends LayoutOptions, ResourceOptions, Reading {}

export interface CheckOptions extends ReadOptions, ServerOptions {
  /** Releases, `latest`, `rfc` or `java`; by default `rfc` and `latest`. */
  targets?: string[] | undefined;
  /** Rows listed for each finding; 0 lists all rows and all duplicate groups. */
  maxRows?: number | undefined;
  /** Duplicate groups listed for each index; 0 lists all. */
  maxGroups?: number | undefined;
}

export interface AuditOptions extends CheckOptions, SelectionOptions {
  /** Data whose newest row is older than this many seconds is an error. */
  maxAge?: number | undefined;
  /** Fills in `rowIds`, which baselines need. */
  identifyRows?: boolean | undefined;
}

export function listingOf({
  maxRows = DEFAULT_MAX_ROWS,
  maxGroups = maxRows && DEFAULT_MAX_GROUPS,
  identifyRows = false,
}: AuditOptions): Listing {
  return { maxRows: maxRows || Infinity, maxGroups: maxGroups || Infinity, identifyRows };
}

export function examineOptionsFor(instance: Instance, servers: Servers, options: AuditOptions): ExamineOptions {
  return {
    ruleSets: servers.ruleSetsFor(instance, targetRules(options.targets), !options.targets?.length),
    listing: { ...listingOf(options), sampleBytes: servers.sampleBytesFor(instance) },
  };
}
