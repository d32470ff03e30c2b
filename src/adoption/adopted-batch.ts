import type { BatchReason } from '../dispatch/work.js';
import type { Asker } from '../loaders/askers.js';
import type { BatchSetup } from '../loaders/setup.js';
import { type SecondTry, SharedBatch } from '../loaders/shared-batch.js';
import { isThenable, kindOf } from '../support/validate.js';
import {
  type AppLoader,
  cacheKeyOf,
  dispatchThrough,
  type Load,
  loadInto,
  type NativeBatch,
  releaseHits,
  withoutCache,
} from './dataloader-internals.js';

export interface AdoptedSetup extends BatchSetup {
  readonly loader: AppLoader;
  /** The `load` of DataLoader itself. */
  readonly load: Load;
  readonly unanswered: Set<AdoptedBatch>;
}

/** One batch of an app's DataLoader. DataLoader gathers its keys, checks its result and settles its loads. */
export class AdoptedBatch extends SharedBatch<AdoptedSetup> {
  /** The turn of its latest key. */
  lastTurn = -1;
  /** Kept apart from DataLoader's list, which the batch function may sort. */
  readonly #keys: unknown[] = [];
  #indexes: Map<unknown, number> | undefined = undefined;
  #indexed = 0;

  constructor(
    setup: AdoptedSetup,
    level: number,
    private readonly native: NativeBatch,
    private readonly dispatchNative: () => void,
  ) {
    super(setup, level);
    setup.unanswered.add(this);
  }

  add(key: unknown, asker: Asker): void {
    this.#keys.push(key);
    this.askers.addKey(asker);
    this.lastTurn = this.coordinator.turns.current;
  }

  indexOf(cacheKey: unknown): number | undefined {
    this.#indexes ??= new Map();
    for (; this.#indexed < this.#keys.length; this.#indexed++) {
      this.#indexes.set(cacheKeyOf(this.setup.loader, this.#keys[this.#indexed]), this.#indexed);
    }
    return this.#indexes.get(cacheKey);
  }

  belongsTo(coordinator: object): boolean {
    return this.coordinator === coordinator;
  }

  /** Code that its coordinator cannot see may be waiting for it. */
  hurry(): void {
    if (this.sent) return;
    this.isUrgent = true;
    this.coordinator.turns.touch();
  }

  /** The app's own scheduler has called, so it leaves in that scheduler's async-local state. */
  sendNow(): void {
    this.dropAsyncState();
    this.coordinator.release([this], (): BatchReason => 'immediate');
  }

  /** Without the plugin, a cache hit would wait for no more than this turn's keys. */
  override onHeld(): void {
    releaseHits(this.native);
  }

  protected dispatch(): void {
    dispatchThrough(this.setup.loader, this.dispatchNative, (call) => this.#fetch(call));
  }

  protected secondTry(indexes: readonly number[], asker: Asker): SecondTry {
    const { loader, load } = this.setup;
    let batch: AdoptedBatch | undefined;
    const loads = withoutCache(loader, () =>
      indexes.map((index) => {
        const key = this.#keys[index];
        const loaded = loadInto(loader, load, [key], batch?.native ?? null);
        batch ??= new AdoptedBatch(
          this.setup,
          this.level,
          loaded.batch as NativeBatch,
          loaded.dispatch as () => void,
        );
        batch.add(key, asker);
        return loaded.promise;
      }),
    );
    // Cache hits go on depending on the first try, which the second settles.
    this.setup.unanswered.delete(batch as AdoptedBatch);
    return { batch: batch as AdoptedBatch, loads };
  }

  protected override settle(): void {
    this.setup.unanswered.delete(this);
    super.settle();
  }

  /** Hands DataLoader what the function gave, good or bad, unless the keys get a second try. */
  #fetch(call: () => unknown): unknown {
    let result: unknown;
    try {
      result = this.run(this.#keys, call);
    } catch (error) {
      return this.#fail(error, () => {
        throw error;
      });
    }
    if (!isThenable(result)) return this.#fail(this.#complaint('a promise', result), () => result);
    return Promise.resolve(result).then(
      (values) => {
        const isList =
          typeof values === 'object' && (values as unknown[] | null)?.length === this.#keys.length;
        if (!isList)
          return this.#fail(this.#complaint(`an array of ${this.#keys.length}`, values), () => values);
        return this.#watch(this.salvage(Array.isArray(values) ? values : Array.from(values as unknown[])));
      },
      (error: unknown) => this.#fail(error, () => Promise.reject(error)),
    );
  }

  #fail(error: unknown, passOn: () => unknown): unknown {
    const loads = this.recover(error);
    if (loads !== undefined) return Promise.resolve(this.#watch(loads));
    this.settle();
    return passOn();
  }

  /** Values that are promises keep the batch in flight. A lazy one is read once, here. */
  #watch(values: readonly unknown[]): readonly unknown[] {
    const { record } = this;
    if (record) record.failedKeys += values.filter((value) => value instanceof Error).length;
    if (!values.some(isThenable)) {
      this.settle();
      return values;
    }
    this.progress();
    return values.map((value) => (isThenable(value) ? this.await(value) : value));
  }

  /** For observers. DataLoader's own error lists the keys and values. */
  #complaint(expected: string, result: unknown): TypeError {
    return new TypeError(
      `Loader "${this.setup.name}" must return ${expected}, but returned ${kindOf(result)}.`,
    );
  }
}
