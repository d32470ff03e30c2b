/** An operation, or a batch that serves several. A load without an owner has none. */
export type Asker = object | undefined;

/** Who each key of a batch was loaded for. While that is the same for all, it costs a comparison per key. */
export class Askers {
  #count = 0;
  #first: Asker = undefined;
  #byIndex: Asker[] | undefined = undefined;
  /** Keys that one asker loaded while another's load of them was out. */
  #shared: Map<Asker, Set<number>> | undefined = undefined;

  get areSeveral(): boolean {
    return this.#byIndex !== undefined || this.#shared !== undefined;
  }

  of(index: number): Asker {
    return this.#byIndex === undefined ? this.#first : this.#byIndex[index];
  }

  addKey(asker: Asker): void {
    if (this.#count === 0) this.#first = asker;
    else if (asker !== this.#first) this.#byIndex ??= new Array<Asker>(this.#count).fill(this.#first);
    this.#byIndex?.push(asker);
    this.#count++;
  }

  shareKey(index: number, asker: Asker): void {
    this.#shared ??= new Map();
    this.#shared.set(asker, (this.#shared.get(asker) ?? new Set<number>()).add(index));
  }

  /** The indexes of each asker's keys, in order. */
  split(): Map<Asker, number[]> {
    const split = new Map<Asker, number[]>();
    const add = (asker: Asker, index: number): void => {
      if (split.get(asker)?.push(index) === undefined) split.set(asker, [index]);
    };
    for (let index = 0; index < this.#count; index++) add(this.of(index), index);
    for (const [asker, indexes] of this.#shared ?? []) for (const index of indexes) add(asker, index);
    for (const indexes of split.values()) indexes.sort((a, b) => a - b);
    return split;
  }
}
