import { AsyncResource } from 'node:async_hooks';
import type { Coordinator } from '../dispatch/coordinator.js';
import { Batch } from '../dispatch/work.js';
import type { Caller } from '../loaders/caller.js';
import type { Fetch } from '../loaders/fetch.js';
import type { Supplier } from '../loaders/loads.js';
import { isFetch, KeyOwners } from '../loaders/owners.js';
import { ignore } from '../support/promises.js';
import { isThenable } from '../support/validate.js';
import type { Awaited, Call } from '../tracking/call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import { cacheKeyOf, forget, type NativeBatch } from './dataloader-internals.js';
import { LateErrors } from './late-errors.js';
import { type AdoptedSetup, BadAnswer } from './setup.js';

/** Kept on each promise that a tick puts in the app's cache. The cache may outlive the request, so this lets go of it. */
export interface Mark {
  /** Cleared when its keys have their values. */
  tick: Tick | undefined;
  /** The operation that the keys were loaded for, if there was just one. */
  operation: Owner | undefined;
  mayHaveFailed: boolean;
  /** Set when its call has failed as a whole. DataLoader is then about to take its keys out of the cache. */
  hasFailed: boolean;
}

const MARK = Symbol.for('envelop-batch-dispatch.mark');
type Marked = Promise<unknown> & { [MARK]?: Mark };
export const markOf = (cached: unknown): Mark | undefined => (cached as Marked | undefined)?.[MARK];

const mayFail = (value: unknown): boolean => value instanceof Error || isThenable(value);

/**
 * The loads that one of the app's DataLoaders has gathered in one tick: what DataLoader calls a batch.
 *
 * DataLoader gathers and dispatches them as ever, but the plugin stands in for the batch function, and answers later
 * with a stretch of a larger fetch. So the cache, the order in which loads settle and the errors stay DataLoader's
 * own, and all that the app can notice is that its function took another time.
 */
export class Tick implements Caller, Supplier {
  readonly owners = new KeyOwners();
  readonly coordinator: Coordinator;
  readonly settlesTogether = true;
  readonly mark: Mark;
  /** The promise that DataLoader gave for each key. */
  readonly loads: (Promise<unknown> | undefined)[] = [];
  /** The promises for further loads of those keys in the same tick. */
  readonly hits: Promise<unknown>[] = [];
  /** Present once DataLoader has opened it. */
  native!: NativeBatch;
  /** Present once DataLoader has dispatched it. */
  fetch: Fetch | undefined = undefined;
  offset = 0;
  state: AsyncResource | undefined = undefined;
  /** Where its function's own loads are to be made. */
  partition: Partition;
  /** Whether an earlier tick of the same operation is in its fetch. */
  followsAnother = false;
  /** Whether one of its cache hits is on an error, or may be. */
  hasFailingHit = false;
  readonly openedAt: number;
  #lateErrors: LateErrors | undefined = undefined;
  /** Who waits for it, until it has a fetch. */
  readonly #batch: Batch;
  readonly #blocked: Call[] = [];
  #whenQueued: ((fetch: Fetch) => void)[] | undefined = undefined;
  #earlier: Set<Awaited> | undefined = undefined;
  #resolve: (values: unknown) => void = ignore;

  constructor(
    readonly setup: AdoptedSetup,
    operation: Owner | undefined,
    readonly level: number,
    readonly transaction: unknown,
  ) {
    this.partition = setup.partition;
    this.coordinator = setup.partition.request.coordinator;
    this.mark = { tick: this, operation, mayHaveFailed: false, hasFailed: false };
    this.#batch = new Batch(setup.profile, level, this.coordinator.turns.current);
    this.openedAt = this.coordinator.observers ? performance.now() : 0;
  }

  get tick(): object {
    return this;
  }

  get batch(): Batch {
    return this.fetch?.batch ?? this.#batch;
  }

  get blocked(): Call[] {
    return this.fetch?.blocked ?? this.#blocked;
  }

  get lateErrors(): LateErrors {
    this.#lateErrors ??= new LateErrors();
    return this.#lateErrors;
  }

  /** Notes the key that DataLoader has just added. */
  add(owner: Owner, load: Marked): void {
    this.#addOutsideKeys(this.native.keys.length - 1);
    this.owners.add(owner);
    this.loads.push(load);
    load[MARK] = this.mark;
  }

  /** One of its callers also waits for `other`. If that is held on this loader, this tick must not leave before it. */
  follow(other: Awaited | undefined): void {
    if (
      other === undefined ||
      other === this ||
      other.batch.sent ||
      other.batch.loader !== this.setup.profile
    )
      return;
    this.#earlier = (this.#earlier ?? new Set()).add(other);
  }

  /** Code outside any operation can add keys to a loader's own batch, unseen. */
  #addOutsideKeys(upTo: number): void {
    while (this.owners.count < upTo) this.loads[this.owners.add(undefined).count - 1] = undefined;
  }

  /** DataLoader is calling for its keys. Gives the promise that it is to get for them. */
  close(): Promise<unknown> {
    this.#addOutsideKeys(this.native.keys.length);
    this.state = new AsyncResource('BatchDispatch');
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  joinFetch(fetch: Fetch): void {
    if (fetch.batch !== this.#batch) fetch.batch.addWaitersOf(this.#batch);
    if (this.partition !== this.setup.partition) fetch.partition = this.partition;
    this.fetch = fetch;
    this.offset = fetch.keys.length;
    for (const key of this.native.keys) fetch.keys.push(key);
    for (const call of this.#blocked.splice(0)) fetch.blocked.push(call);
    for (const { batch } of this.#earlier ?? [])
      if (batch !== fetch.batch) fetch.batch.follows = (fetch.batch.follows ?? new Set()).add(batch);
    this.#earlier = undefined;
    fetch.join(this);
    fetch.atEnd(() => this.end());
    for (const callback of this.#whenQueued?.splice(0) ?? []) callback(fetch);
  }

  whenQueued(callback: (fetch: Fetch) => void): void {
    this.#whenQueued ??= [];
    if (this.fetch === undefined) this.#whenQueued.push(callback);
    else callback(this.fetch);
  }

  /** Its keys have their values, or it had only cache hits. */
  end(): void {
    const { mark } = this;
    mark.tick = undefined;
    if (isFetch(mark.operation)) mark.operation = undefined;
    for (const call of this.#blocked.splice(0)) call.resume();
  }

  resolve(values: readonly unknown[]): void {
    this.#deliver(values.some(mayFail), () => values);
  }

  reject(error: unknown): void {
    const count = this.owners.count;
    this.mark.hasFailed = true;
    this.#deliver(true, () => (error instanceof BadAnswer ? error.replay(count) : Promise.reject(error)));
  }

  evict(position: number): void {
    const { loader } = this.setup;
    const key = this.native.keys[position];
    forget(
      loader,
      key,
      () => cacheKeyOf(loader, key),
      (cached) => cached === this.loads[position],
    );
  }

  #deliver(mayHaveFailed: boolean, answer: () => unknown): void {
    const give = (): void => this.#inOrder(() => this.#resolve(answer()));
    if (mayHaveFailed) {
      this.mark.mayHaveFailed = true;
      // Its caller may first await a load from another loader, which is held.
      for (const load of [...this.loads, ...this.hits]) load?.catch(ignore);
    }
    const wait = mayHaveFailed || this.hasFailingHit ? this.#lateErrors?.wait() : undefined;
    if (wait === undefined) give();
    else wait.then(give);
  }

  /**
   * What two ticks lead to would have been in two ticks again, and so would have failed or succeeded apart. So a tick
   * that follows another is answered in a tick of its own, and the loader's later ones must not pass it.
   */
  #inOrder(give: () => void): void {
    const { setup } = this;
    if (!this.followsAnother && setup.ticksInLine === 0) {
      give();
      return;
    }
    setup.ticksInLine++;
    this.coordinator.turns.inOwnTick(() => {
      setup.ticksInLine--;
      give();
    });
  }
}
