import type { Owner } from '../tracking/owner.js';

/** A batch as the owner of the loads that its function makes. */
export interface BatchOwner extends Owner {
  readonly owners: Owners;
  /** Set when a batch that its function loaded from has failed as a whole. */
  innerBatchFailed: boolean;
}

export const isBatch = (owner: Owner | undefined): owner is BatchOwner =>
  owner !== undefined && 'owners' in owner;

/**
 * Whom each key of a batch was loaded for. A load from outside any operation has no owner.
 * While the owner is the same for all keys, it costs a comparison per key.
 */
export class Owners {
  keyCount = 0;
  #first: Owner | undefined = undefined;
  #byIndex: (Owner | undefined)[] | undefined = undefined;
  /** Keys that one owner loaded while another's load of them was out. */
  #shared: Map<Owner | undefined, Set<number>> | undefined = undefined;

  get areSeveral(): boolean {
    return this.#byIndex !== undefined || this.#shared !== undefined;
  }

  of(index: number): Owner | undefined {
    return this.#byIndex === undefined ? this.#first : this.#byIndex[index];
  }

  addKey(owner: Owner | undefined): void {
    if (this.keyCount === 0) this.#first = owner;
    else if (owner !== this.#first)
      this.#byIndex ??= new Array<Owner | undefined>(this.keyCount).fill(this.#first);
    this.#byIndex?.push(owner);
    this.keyCount++;
  }

  shareKey(index: number, owner: Owner | undefined): void {
    this.#shared ??= new Map();
    this.#shared.set(owner, (this.#shared.get(owner) ?? new Set<number>()).add(index));
  }

  /** Each owner once, that of the first key first. */
  all(): Set<Owner | undefined> {
    return new Set([...(this.#byIndex ?? [this.#first]), ...(this.#shared?.keys() ?? [])]);
  }

  /** The indexes of each owner's keys, in order. */
  split(): Map<Owner | undefined, number[]> {
    const split = new Map<Owner | undefined, number[]>();
    const add = (owner: Owner | undefined, index: number): void => {
      if (split.get(owner)?.push(index) === undefined) split.set(owner, [index]);
    };
    for (let index = 0; index < this.keyCount; index++) add(this.of(index), index);
    for (const [owner, indexes] of this.#shared ?? []) for (const index of indexes) add(owner, index);
    for (const indexes of split.values()) indexes.sort((a, b) => a - b);
    return split;
  }
}

/** The operations and requests that a load is for in the end, through any chain of batch functions. */
export function operationsBehind(owner: Owner | undefined): Owner[] {
  if (!isBatch(owner)) return owner === undefined ? [] : [owner];
  const owners = new Set<Owner | undefined>([owner]);
  // The loop also visits what it adds, and ends although batch functions may load from each other.
  for (const one of owners) if (isBatch(one)) for (const inner of one.owners.all()) owners.add(inner);
  return [...owners].filter((one): one is Owner => one !== undefined && !isBatch(one));
}
