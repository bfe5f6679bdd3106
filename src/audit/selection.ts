/** `--space`, `--exclude-space` and `--exclude-index`. */
import { createRequire } from 'node:module';
import type Picomatch from 'picomatch';
import { usage } from '../errors.js';
import type { Index, Space } from '../schema/model.js';
import { didYouMean } from '../suggest.js';

export interface SelectionOptions {
  spaces?: string[] | undefined;
  excludeSpaces?: string[] | undefined;
  /** Matched against `index` and against `space.index`. */
  excludeIndexes?: string[] | undefined;
}

class Filter {
  readonly #unused: Set<string>;
  readonly #seen = new Set<string>();
  readonly #matchers: [glob: string, matches: (name: string) => boolean][];

  constructor(
    readonly flag: string,
    readonly globs: string[] = [],
  ) {
    if (globs.includes('')) throw usage(`${flag} needs a name or a pattern`);
    this.#unused = new Set(globs);
    this.#matchers = globs.map((glob) => {
      const picomatch = createRequire(import.meta.url)('picomatch') as typeof Picomatch;
      return [glob, picomatch(glob.normalize(), { dot: true, bash: true, nonegate: true })];
    });
  }

  matches(...names: string[]): boolean {
    for (const name of this.globs.length > 0 ? names : []) this.#seen.add(name);
    const hits = this.#matchers.filter(([glob, matches]) =>
      names.some((name) => name === glob || matches(name.normalize())),
    );
    for (const [glob] of hits) this.#unused.delete(glob);
    return hits.length > 0;
  }

  requireUsed(): void {
    for (const glob of this.#unused)
      throw usage(`${this.flag} "${glob}" matches nothing.${didYouMean(glob, [...this.#seen])}`);
  }
}

export class Selection {
  readonly #only: Filter;
  readonly #spaces: Filter;
  readonly #indexes: Filter;
  #selectedAny = false;

  constructor({ spaces, excludeSpaces, excludeIndexes }: SelectionOptions) {
    this.#only = new Filter('--space', spaces);
    this.#spaces = new Filter('--exclude-space', excludeSpaces);
    this.#indexes = new Filter('--exclude-index', excludeIndexes);
  }

  includes(space: Space): boolean {
    const [wanted, excluded] = [
      this.#only.matches(space.name) || this.#only.globs.length === 0,
      this.#spaces.matches(space.name),
    ];
    this.#selectedAny ||= wanted && !excluded;
    return wanted && !excluded;
  }

  excludes(space: Space, index: Index): boolean {
    return this.#indexes.matches(index.name, `${space.name}.${index.name}`);
  }

  /** A filter that matches nothing in any instance is a typo, and would otherwise read as clean. */
  requireUsed(): void {
    for (const filter of [this.#only, this.#spaces, this.#indexes]) filter.requireUsed();
    if (!this.#selectedAny && this.#spaces.globs.length > 0) throw usage('the filters leave no space to check');
  }
}
