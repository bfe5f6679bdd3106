/** A runbook, as `--json` prints it. docs/report-format.md describes each field. */
import type { UpgradeAnswer } from '../audit/report-types.js';
import { wholeExpression, wholeStatement } from './procedures.js';

export const RUNBOOK_VERSION = 1;

export interface Step {
  /** Its name, or else its path. */
  instance: string;
  host?: string;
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
  /** The same two as a person types them, once the procedures have been pasted. */
  typed?: { lua: string | null; until: string | null };
  /** The instance or the replica set whose steps in this stage are finished before those of the next begin. */
  turn?: string;
  /** A command for the shell of its host. */
  shell?: string;
  /** For `configure`: what its section of config.yaml must hold. */
  config?: Record<string, Record<string, string | number>>;
  /** From this step on, the old release no longer simply starts. */
  isPointOfNoReturn?: true;
  /** On the way back: it is needed only past that point, or only before it. */
  side?: 'past' | 'before';
}

export interface SetSummary {
  name: string;
  members: {
    instance: string;
    host: string;
    release: string;
    /** From Cartridge's topology. */
    uri?: string;
    role: 'primary' | 'successor' | 'replica';
    writes: boolean;
  }[];
  /** For how long it takes no writes, in words. */
  pause: string;
}

export interface Runbook extends UpgradeAnswer {
  schemaVersion: typeof RUNBOOK_VERSION;
  reason: string;
  warnings: string[];
  /** These two are absent while errors stand in the way. */
  sets?: SetSummary[];
  pointOfNoReturn?: 'ahead' | 'none' | 'passed' | 'unknown';
  steps: Step[];
  wayBack: Step[];
}

type Details = Partial<Omit<Step, 'instance' | 'action' | 'stage' | 'text' | 'typed'>>;

/** Collects steps under the heading at hand. */
export class StepList {
  readonly steps: Step[] = [];
  turn: string | undefined;
  #stage = '';

  set stage(heading: string) {
    this.#stage = heading;
    this.turn = undefined;
  }

  add(on: { name: string; host?: string }, action: Step['action'], text: string, details: Details = {}): void {
    const { lua = null, until = null } = details;
    this.steps.push({
      instance: on.name,
      ...(on.host !== undefined && { host: on.host }),
      action,
      stage: this.#stage,
      text,
      ...details,
      lua: lua && wholeStatement(lua),
      until: until && wholeExpression(until),
      ...((lua ?? until) !== null && { typed: { lua, until } }),
      ...(this.turn !== undefined && { turn: this.turn }),
    });
  }

  /** The steps that `work` adds are needed on only one side of the point of no return. */
  onSide(side: NonNullable<Step['side']>, work: () => unknown): void {
    const first = this.steps.length;
    work();
    for (const step of this.steps.slice(first)) step.side = side;
  }
}
