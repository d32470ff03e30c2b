import { AsyncResource } from 'node:async_hooks';
import { timeouts } from '../loaders/answers.js';
import type { Caller } from '../loaders/caller.js';
import { Fetch, type Fetcher } from '../loaders/fetch.js';
import { KeyOwners } from '../loaders/owners.js';
import { ignore } from '../support/promises.js';
import { isThenable } from '../support/validate.js';
import type { Owner } from '../tracking/owner.js';
import type { Entry } from './cache.js';

/** A load that a fetch has yet to answer. */
class Pending implements Entry {
  readonly promise: Promise<unknown>;
  resolve: (value: unknown) => void = ignore;
  #reject: (error: unknown) => void = ignore;

  constructor(
    readonly id: unknown,
    public fetch: Fetch | undefined,
    readonly index: number,
    readonly fields: Set<string> | undefined,
    readonly previous: Entry | undefined,
  ) {
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.#reject = reject;
    });
  }

  /** A load that nobody awaits, such as a prefetch or one cut off by a disconnect, must not end the process. */
  reject(error: unknown): void {
    this.promise.catch(ignore);
    this.#reject(error);
  }
}

/** The loads that an instance of a definition gathers for one fetch. It settles them when that has answered. */
export class Gathering implements Caller {
  readonly fetch: Fetch;
  readonly offset = 0;
  readonly owners = new KeyOwners();
  readonly state = new AsyncResource('BatchDispatch');
  /** For a projection: the union of the fields that its loads have asked for. */
  fields: Set<string> | undefined = undefined;
  readonly #loads: Pending[] = [];

  constructor(
    fetcher: Fetcher,
    level: number,
    /** Takes a key out of the cache when its load has failed with the whole fetch. */
    private readonly uncache: (load: Entry) => void,
  ) {
    this.fetch = Fetch.alone(fetcher, level);
    this.fetch.callers.push(this);
    this.fetch.atEnd(() => {
      for (const load of this.#loads) load.fetch = undefined;
    });
    if (fetcher.profile.waitsForItself) this.fetch.batch.isUrgent = true;
    this.fetch.open();
  }

  add(
    key: unknown,
    id: unknown,
    owner: Owner | undefined,
    hasFields: boolean,
    previous: Entry | undefined,
  ): Entry {
    const { fetch, owners } = this;
    if (hasFields) this.fields ??= new Set();
    const load = new Pending(id, fetch, fetch.keys.length, this.fields, previous);
    if (owners.count === 0 || owners.at(owners.count - 1) !== owner) fetch.owners.add(owner);
    fetch.keys.push(key);
    owners.add(owner);
    this.#loads.push(load);
    return load;
  }

  /** Values that are promises keep the fetch in flight, yet each is passed on as soon as it arrives. */
  resolve(values: readonly unknown[]): void {
    // A second try fetches only its own operation's fields, which are fewer than the cache says.
    const hasFewerFields = this.fields !== undefined && this.fetch.answers.hasSecondTries;
    let index = 0;
    for (const load of this.#loads) {
      const value = values[index++];
      if (hasFewerFields) this.uncache(load);
      if (value instanceof Error) load.reject(value);
      else if (isThenable(value)) this.#forward(value, load);
      else load.resolve(value);
    }
  }

  reject(error: unknown): void {
    for (const load of this.#loads) {
      this.uncache(load);
      load.reject(error);
    }
  }

  evict(position: number): void {
    this.uncache(this.#loads[position] as Pending);
  }

  #forward(value: PromiseLike<unknown>, load: Pending): void {
    value.then(load.resolve, (error: unknown) => {
      if (timeouts.has(error as object)) this.uncache(load);
      load.reject(error);
    });
  }
}
