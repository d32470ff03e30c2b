import { isThenable } from '../support/validate.js';
import { type Asker, Askers } from './askers.js';
import type { BatchSetup, UnansweredBatch } from './setup.js';
import { TrackedBatch } from './tracked-batch.js';

export const ignore = (): void => {};

/** Marks the error of a batch that outlasted its `timeoutMs`. */
export const timeouts = new WeakSet<object>();

/** Another call of a batch function, for some keys of one that failed. */
export interface SecondTry {
  readonly batch: TrackedBatch;
  readonly loads: readonly Promise<unknown>[];
}

/**
 * A batch that several operations may share. If it fails as a whole, the keys of each get a call of their own,
 * as they would have had without sharing, so that none fails for another's keys.
 */
export abstract class SharedBatch<Setup extends BatchSetup = BatchSetup>
  extends TrackedBatch<Setup>
  implements UnansweredBatch
{
  protected readonly askers = new Askers();
  /** Set when a batch that its function loaded from has failed as a whole, on keys of all its askers. */
  innerBatchFailed = false;
  /** What the second tries give, by asker and index. */
  #outcomes: Map<Asker, Map<number, Promise<unknown>>> | undefined = undefined;

  get asker(): Asker {
    return this.askers.areSeveral ? this : this.askers.of(0);
  }

  askerOf(index: number): Asker {
    return this.askers.of(index);
  }

  isOnlyFor(asker: Asker, index: number): boolean {
    return this.askers.of(index) === asker;
  }

  share(
    index: number,
    asker: Asker,
    promise: Promise<unknown>,
    reload: () => Promise<unknown>,
  ): Promise<unknown> {
    const missedSplit = this.#outcomes !== undefined;
    this.askers.shareKey(index, asker);
    const own = (): Promise<unknown> | undefined => {
      const outcome = this.#outcomes?.get(asker)?.get(index);
      if (outcome !== undefined) shared.catch(ignore);
      return outcome;
    };
    const shared: Promise<unknown> = promise.then(
      (value) => own() ?? value,
      (error: unknown) => {
        shared.catch(ignore);
        return own() ?? (missedSplit ? reload() : Promise.reject(error));
      },
    );
    return shared;
  }

  /** Makes a batch of the keys at `indexes`, all for one asker, without sending it. */
  protected abstract secondTry(indexes: readonly number[], asker: Asker): SecondTry;

  /** What besides its keys an asker's call depends on. */
  protected variantFor(_asker: Asker): string {
    return '';
  }

  /** The batch has failed as a whole. Gives a promise per key if they are tried again. */
  protected recover(error: unknown): Promise<unknown>[] | undefined {
    const name = (error as Error | undefined)?.name;
    const isFinal = name === 'AbortError' || name === 'TimeoutError' || timeouts.has(error as object);
    if (this.record) Object.assign(this.record, { error, failedKeys: this.record.keys.length });
    if (isFinal || this.coordinator.signal?.aborted) return undefined;
    const loads = this.#tryAgain();
    if (loads !== undefined) return loads;
    for (const asker of this.askers.split().keys()) {
      if (asker !== undefined && 'innerBatchFailed' in asker) asker.innerBatchFailed = true;
    }
    return undefined;
  }

  /** A key that failed because an inner batch did may have failed for another's key. */
  protected salvage(values: readonly unknown[]): readonly unknown[] {
    if (!this.askers.areSeveral || !(this.innerBatchFailed || values.some(isThenable))) return values;
    let loads: Promise<unknown>[] | undefined;
    const again = (index: number): Promise<unknown> | undefined => {
      if (this.innerBatchFailed) loads ??= this.#tryAgain();
      return loads?.[index];
    };
    return values.map((value, index) => {
      if (!isThenable(value)) return (value instanceof Error && again(index)) || value;
      return Promise.resolve(value).catch((error: unknown) => again(index) ?? Promise.reject(error));
    });
  }

  #tryAgain(): Promise<unknown>[] | undefined {
    if (!this.askers.areSeveral) return undefined;
    // Askers that want just the same share a call. If all do, it is the call that has failed.
    const split = [...this.askers.split()].map(([asker, indexes]) => ({
      asker,
      indexes,
      call: `${indexes} ${this.variantFor(asker)}`,
    }));
    if (split.every(({ call }) => call === split[0]?.call)) return undefined;

    if (this.record) this.record.failedKeys = 0;
    this.report();
    const tries = new Map<string, SecondTry>();
    const outcomes = new Map<Asker, Map<number, Promise<unknown>>>();
    const ownLoads: Promise<unknown>[] = [];
    for (const { asker, indexes, call } of split) {
      const { batch, loads } = tries.get(call) ?? this.secondTry(indexes, asker);
      tries.set(call, { batch, loads });
      batch.standInFor(this);
      const byIndex = new Map(indexes.map((index, position) => [index, loads[position] as Promise<unknown>]));
      outcomes.set(asker, byIndex);
      for (const [index, load] of byIndex) {
        load.catch(ignore);
        if (this.isOnlyFor(asker, index)) ownLoads[index] = load;
      }
    }
    this.#outcomes = outcomes;
    this.coordinator.release(
      [...tries.values()].map(({ batch }) => batch),
      () => 'retry',
    );
    return ownLoads;
  }
}
