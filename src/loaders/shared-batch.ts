import { ignore } from '../support/promises.js';
import { processWide } from '../support/runtime.js';
import { isThenable } from '../support/validate.js';
import type { Owner } from '../tracking/owner.js';
import type { UnansweredBatch } from './cache.js';
import { isBatch, operationsBehind } from './owners.js';
import type { BatchSetup } from './setup.js';
import { TrackedBatch } from './tracked-batch.js';

/** Marks the error of a batch that outlasted its `timeoutMs`. */
export const timeouts: WeakSet<object> = processWide('timeouts', () => new WeakSet());

/** Another call of a batch function, for some keys of one that failed. */
export interface SecondTry {
  readonly batch: TrackedBatch;
  readonly loads: readonly Promise<unknown>[];
}

/** What the second tries give for each key's first load. A key that got none has no entry. */
type Retried = readonly (Promise<unknown> | undefined)[];

/**
 * A batch that several operations may share. If it fails as a whole, the keys of each get a call of their own,
 * as they would have had without sharing, so that none fails for another's keys.
 */
export abstract class SharedBatch<Setup extends BatchSetup = BatchSetup>
  extends TrackedBatch<Setup>
  implements UnansweredBatch
{
  /** What the second tries give, by owner and index. */
  #outcomes: Map<Owner | undefined, Map<number, Promise<unknown>>> | undefined = undefined;
  #retried: Retried | undefined = undefined;
  /** Whether it is too late for one more owner to get a second try. */
  #isDecided = false;

  protected get hasSecondTries(): boolean {
    return this.#retried !== undefined;
  }

  share(
    index: number,
    owner: Owner | undefined,
    promise: Promise<unknown>,
    reload: () => Promise<unknown>,
  ): Promise<unknown> {
    const anew = (): Promise<unknown> => {
      this.evict(index);
      return reload();
    };
    // What is already known to have failed may have done so for another's key.
    if (this.#isDecided && this.innerBatchFailed) return promise.then(anew, anew);
    const isLate = this.#isDecided;
    this.owners.shareKey(index, owner);
    const own = (): Promise<unknown> | undefined => {
      const outcome = this.#outcomes?.get(owner)?.get(index);
      if (outcome !== undefined) shared.catch(ignore);
      return outcome;
    };
    const shared: Promise<unknown> = promise.then(
      (value) => own() ?? value,
      (error: unknown) => {
        shared.catch(ignore);
        const isForAnother = isLate || this.#wasAbortedFor(owner);
        return own() ?? (isForAnother ? anew() : Promise.reject(error));
      },
    );
    return shared;
  }

  /** Makes a batch of the keys at `indexes`, all for one owner, without sending it. */
  protected abstract secondTry(indexes: readonly number[], owner: Owner | undefined): SecondTry;

  /** Takes a key out of the cache. */
  protected abstract evict(index: number): void;

  /** What besides its keys an owner's call depends on. */
  protected variantFor(_owner: Owner | undefined): string {
    return '';
  }

  /** Whether the function may be called once more with this owner's keys. */
  protected mayRepeat(_owner: Owner | undefined): boolean {
    return true;
  }

  /** The batch has failed as a whole. Gives a promise per key if any is tried again. */
  protected recover(error: unknown): Promise<unknown>[] | undefined {
    const name = (error as Error | undefined)?.name;
    const isFinal = name === 'AbortError' || name === 'TimeoutError' || timeouts.has(error as object);
    if (this.record) Object.assign(this.record, { error, failedKeys: this.record.keys.length });
    if (isFinal || this.coordinator.signal?.aborted) return undefined;
    const retried = this.#tryAgain();
    return (
      retried &&
      Array.from(retried, (load, index) => {
        if (load === undefined) this.evict(index);
        return load ?? Promise.reject(error);
      })
    );
  }

  /**
   * The function has answered. If it loaded from a batch that failed as a whole, then each of its values may be
   * an error, or a fallback, that another key caused. No other operation may be given such a value.
   */
  protected afterInnerBatches(values: readonly unknown[]): readonly unknown[] {
    const isShared = this.setup.partition.isShared || this.owners.areSeveral;
    if (!this.innerBatchFailed && !(isShared && values.some(isThenable))) return values;
    const replacement = (index: number): Promise<unknown> | undefined => {
      if (!this.innerBatchFailed) return undefined;
      const retried = this.#tryAgain()?.[index];
      if (retried === undefined && isShared) this.evict(index);
      return retried;
    };
    return values.map((value, index) =>
      isThenable(value)
        ? Promise.resolve(value).then(
            (arrived) => replacement(index) ?? arrived,
            (error: unknown) => replacement(index) ?? Promise.reject(error),
          )
        : (replacement(index) ?? value),
    );
  }

  /** Another request may find this one's keys in a cache that both use, and outlive its client. */
  #wasAbortedFor(owner: Owner | undefined): boolean {
    return (
      this.coordinator.signal?.aborted === true && owner?.partition?.request.coordinator !== this.coordinator
    );
  }

  #tryAgain(): Retried | undefined {
    if (this.#isDecided) return this.#retried;
    this.#isDecided = true;
    const split = [...this.owners.split()].map(([owner, indexes]) => ({
      owner,
      indexes,
      call: `${indexes} ${this.variantFor(owner)}`,
    }));
    // Owners that want just the same share a call. If all do, it is the call that has failed.
    const isMerged = split.some(({ call }) => call !== split[0]?.call) && operationsBehind(this).length > 1;
    const repeated = isMerged ? split.filter(({ owner }) => this.mayRepeat(owner)) : [];
    for (const one of split)
      if (isBatch(one.owner) && !repeated.includes(one)) one.owner.innerBatchFailed = true;
    if (repeated.length === 0) return undefined;

    if (this.record) this.record.failedKeys = 0;
    this.report();
    const tries = new Map<string, SecondTry>();
    const retried = new Array<Promise<unknown> | undefined>(this.owners.keyCount);
    this.#outcomes = new Map();
    for (const { owner, indexes, call } of repeated) {
      const earlier = tries.get(call);
      const { batch, loads } = earlier ?? this.secondTry(indexes, owner);
      tries.set(call, { batch, loads });
      if (earlier === undefined) batch.standInFor(this);
      else for (const position of indexes.keys()) batch.owners.shareKey(position, owner);
      const byIndex = new Map(indexes.map((index, position) => [index, loads[position] as Promise<unknown>]));
      this.#outcomes.set(owner, byIndex);
      for (const [index, load] of byIndex) {
        load.catch(ignore);
        if (this.owners.of(index) === owner) retried[index] = load;
      }
    }
    this.#retried = retried;
    this.coordinator.release(
      [...tries.values()].map(({ batch }) => batch),
      () => 'retry',
    );
    return retried;
  }
}
