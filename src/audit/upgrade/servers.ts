/** The binaries that the operator gave, and which rule sets each speaks for. */
import { accessSync, constants } from 'node:fs';
import { resolve } from 'node:path';
import { io, usage } from '../../errors.js';
import { type RuleSet, releaseRules } from '../../rules/rule-sets.js';
import { formatVersion } from '../../rules/version.js';
import { MIB } from '../../scratch/budget.js';
import { type Binary, isRelease, probeBinary } from '../../server/binary.js';
import type { RehearsalMode } from '../../server/rehearsal.js';
import type { Stage } from '../../server/stage.js';
import type { Instance } from '../../storage/instance.js';
import { memtxBytesOf } from '../cluster/member.js';
import type { Examination } from '../examine.js';

export interface ServerOptions {
  /** Tarantool binaries to rehearse on. They run the stored functions that the data holds. */
  servers?: string[] | undefined;
  rehearse?: RehearsalMode | undefined;
  /** Seconds that one server may take. */
  rehearseTimeout?: number | undefined;
  /** A file of Lua that each server runs first, to load the application's functions and modules. */
  preload?: string | undefined;
}

const DEFAULT_SECONDS = 3600;
const SAMPLE_BYTES = 16 * MIB;

export class Servers {
  private constructor(
    readonly binaries: Binary[],
    readonly mode: RehearsalMode,
    readonly seconds: number,
    readonly preload: string | undefined,
  ) {}

  static of({ servers = [], rehearse, rehearseTimeout = DEFAULT_SECONDS, preload }: ServerOptions): Servers {
    if (rehearse !== undefined && servers.length === 0)
      throw usage('--rehearse needs a binary to rehearse on; give --server');
    if (preload !== undefined && servers.length === 0) throw usage('--preload needs a binary to run on; give --server');
    if (preload !== undefined) io('read', preload, () => accessSync(preload, constants.R_OK));
    return new Servers(
      [...new Set(servers)].map(probeBinary),
      rehearse ?? 'schema',
      rehearseTimeout,
      preload && resolve(preload),
    );
  }

  withoutSource({ release }: Instance): Servers {
    return new Servers(
      this.binaries.filter((binary) => !isRelease(binary, release)),
      this.mode,
      this.seconds,
      this.preload,
    );
  }

  /** A binary of another release than the source's is a target too, and takes the place of the default ones. */
  ruleSetsFor({ source }: Instance, targets: RuleSet[], areDefault: boolean): RuleSet[] {
    const others = this.binaries.filter((binary) => !isRelease(binary, source.release));
    const ruleSets = [source, ...(areDefault && others.length > 0 ? [] : targets)];
    for (const binary of others)
      if (!ruleSets.some(({ release }) => isRelease(binary, release)))
        ruleSets.push(releaseRules(formatVersion(binary.release), binary.release));
    return ruleSets;
  }

  sourceOf({ release }: Instance): Binary | undefined {
    return this.binaries.find((binary) => isRelease(binary, release));
  }

  /** How much of each space an examination must keep for the rehearsals. */
  sampleBytesFor({ spaces }: Instance): number {
    return this.binaries.length === 0 ? 0 : SAMPLE_BYTES / spaces.length;
  }

  stageFor(binary: Binary, examination: Examination): Stage {
    return {
      binary,
      seconds: this.seconds,
      preload: this.preload,
      memory: 1.2 * memtxBytesOf(examination) + 128 * MIB,
    };
  }
}
