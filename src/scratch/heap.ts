/** A binary min-heap for merging: the caller advances the top item and then calls `settle` or `pop`. */
export class Heap<T> {
  readonly #items: T[];

  constructor(
    items: T[],
    readonly compare: (a: T, b: T) => number,
  ) {
    this.#items = items.toSorted(compare);
  }

  get top(): T | undefined {
    return this.#items[0];
  }

  pop(): void {
    const last = this.#items.pop()!;
    if (this.#items.length === 0) return;
    this.#items[0] = last;
    this.settle();
  }

  settle(): void {
    const items = this.#items;
    const item = items[0]!;
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && this.compare(items[child + 1]!, items[child]!) < 0) child++;
      if (this.compare(item, items[child]!) <= 0) break;
      items[at] = items[child]!;
      at = child;
    }
    items[at] = item;
  }
}
