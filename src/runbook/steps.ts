/** A runbook, as `--json` prints it. docs/report-format.md describes each field. */
import type { UpgradeAnswer } from '../audit/report-types.js';

export const RUNBOOK_VERSION = 1;

export interface Step {
  /** Its name, or else its path. */
  instance: string;
  action: 'backup' | 'lua' | 'restart' | 'configure' | 'manual';
  /** The heading that it stands under. */
  stage: string;
  text: string;
  /** For a restart. */
  release?: string;
  readOnly?: boolean;
  /** For the action `lua`: what to run in the instance's console. */
  lua: string | null;
  /** A Lua expression to wait for, on the same instance. */
  until: string | null;
  /** A command for the shell of its host. */
  shell?: string;
  /** For `configure`: what its section of config.yaml must hold. */
  config?: Record<string, Record<string, string | number>>;
  /** From this step on, the old release no longer simply starts. */
  isPointOfNoReturn?: true;
  /** On the way back: it is needed only past that point, or only before it. */
  side?: 'past' | 'before';
}

export interface Runbook extends UpgradeAnswer {
  schemaVersion: typeof RUNBOOK_VERSION;
  reason: string;
  warnings: string[];
  steps: Step[];
  wayBack: Step[];
}

type Details = Partial<Omit<Step, 'instance' | 'action' | 'stage' | 'text'>>;

/** Collects steps under the heading at hand. */
export class StepList {
  readonly steps: Step[] = [];
  stage = '';

  add({ name }: { name: string }, action: Step['action'], text: string, details: Details = {}): void {
    this.steps.push({ instance: name, action, stage: this.stage, text, lua: null, until: null, ...details });
  }
}
