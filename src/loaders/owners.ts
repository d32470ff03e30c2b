import type { Owner } from '../tracking/owner.js';

/** A fetch as the owner of the loads that its function makes. */
export interface FetchOwner extends Owner {
  /** The owners of its own keys. A load from outside any operation has none. */
  readonly owners: ReadonlySet<Owner | undefined>;
}

export const isFetch = (owner: Owner | undefined): owner is FetchOwner =>
  owner !== undefined && 'owners' in owner;

/** The operations and requests that a load is for in the end, through any chain of batch functions. */
export function operationsBehind(owner: Owner | undefined): Owner[] {
  if (!isFetch(owner)) return owner === undefined ? [] : [owner];
  const owners = new Set<Owner | undefined>([owner]);
  // The loop also visits what it adds, and ends although batch functions may load from each other.
  for (const one of owners) if (isFetch(one)) for (const inner of one.owners) owners.add(inner);
  return [...owners].filter((one): one is Owner => one !== undefined && !isFetch(one));
}

const soleOperations = new WeakMap<Owner, Owner>();

/** The operation that a load is for. A fetch that serves several stands for itself. */
export function operationFor(owner: Owner | undefined): Owner | undefined {
  if (!isFetch(owner)) return owner;
  if (!soleOperations.has(owner)) {
    const operations = operationsBehind(owner);
    soleOperations.set(owner, operations.length === 1 ? (operations[0] as Owner) : owner);
  }
  return soleOperations.get(owner);
}

/** The owner of each of some keys. While it is the same for all, this costs a comparison per key. */
export class KeyOwners {
  count = 0;
  #first: Owner | undefined = undefined;
  #byPosition: (Owner | undefined)[] | undefined = undefined;

  at(position: number): Owner | undefined {
    return this.#byPosition === undefined ? this.#first : this.#byPosition[position];
  }

  all(): readonly (Owner | undefined)[] {
    return this.#byPosition ?? [this.#first];
  }

  add(owner: Owner | undefined): this {
    if (this.count === 0) this.#first = owner;
    else if (owner !== this.#first)
      this.#byPosition ??= new Array<Owner | undefined>(this.count).fill(this.#first);
    this.#byPosition?.push(owner);
    this.count++;
    return this;
  }
}
