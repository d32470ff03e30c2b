import type { Cache } from '../definitions/cache.js';
import { setUp } from '../definitions/definition.js';
import { Loader } from '../definitions/loader.js';
import type { DefinitionSetup } from '../definitions/setup.js';
import type { Coordinator } from '../dispatch/coordinator.js';
import { ImmediateTiming, type Timing, TurnTiming } from '../dispatch/timing.js';
import type { Fetch } from '../loaders/fetch.js';
import { UNREPORTED } from '../loaders/setup.js';
import { ignore } from '../support/promises.js';
import type { Partition } from '../tracking/partition.js';
import type { GlobalInstance, GlobalState } from './global-instance.js';

export interface Invalidator {
  clear(key: unknown): unknown;
  clearAll(): unknown;
}

/**
 * One request's door to a global instance. Cached values come back at once. Misses go with the request's
 * waves or, if the instance keeps its own time, straight through. A disconnect fails only this side.
 */
export class GlobalFront extends Loader {
  readonly #partition: Partition;
  readonly #state: GlobalState;
  readonly #instance: GlobalInstance;
  readonly #invalidator: Invalidator;
  /** Serves loads inside a transaction, which must neither read nor fill what all requests share. */
  #local: Loader | undefined;

  constructor(
    { name, profile, partition, cacheKeyFn }: DefinitionSetup,
    state: GlobalState,
    instance: GlobalInstance,
    invalidator: Invalidator,
  ) {
    const { coordinator } = partition.request;
    const timing = timingBefore(instance, state.blueprint.options.dispatch?.policy, coordinator);
    const cache: Cache = {
      get: (id) => state.values.getSettled(id),
      set: ignore,
      delete: ignore,
      clear: ignore,
    };
    super({
      name,
      profile,
      partition,
      cacheKeyFn,
      timing,
      caches: true,
      forwards: true,
      lastingCache: () => cache,
      source: {
        fetch(keys, call) {
          const { wave, reason, recording, callers } = call.fetch as Fetch;
          const report = {
            observers: coordinator.observers,
            wave,
            openedAt: recording?.openedAt,
            reason: timing ? undefined : reason,
          };
          return instance.forward(
            keys,
            report,
            (index) => callers[0]?.owners.at(index) ?? partition.request.id,
          );
        },
        arrange: (loads) => loads as unknown[],
      },
      reportAs: () => UNREPORTED,
    });
    this.#partition = partition;
    this.#state = state;
    this.#instance = instance;
    this.#invalidator = invalidator;
  }

  override load(key: unknown): Promise<unknown> {
    return this.#isolated()?.load(key) ?? super.load(key);
  }

  override loadMany(keys: ArrayLike<unknown>): Promise<unknown[]> {
    return this.#isolated()?.loadMany(keys) ?? super.loadMany(keys);
  }

  override prime(key: unknown, value: unknown): this {
    (this.#isolated() ?? this.#instance).prime(key, value);
    return this;
  }

  override clear(key: unknown): this {
    this.#local?.clear(key);
    this.#invalidator.clear(key);
    return this;
  }

  override clearAll(): this {
    this.#local?.clearAll();
    this.#invalidator.clearAll();
    return this;
  }

  #isolated(): Loader | undefined {
    const { isolateBy } = this.#partition.request.settings;
    if ((isolateBy?.() ?? undefined) === undefined) return undefined;
    if (this.#local === undefined) {
      const { blueprint } = this.#state;
      this.#local = blueprint.create(setUp(blueprint, this.#partition, this.name));
    }
    return this.#local;
  }
}

function timingBefore(
  instance: GlobalInstance,
  policy: string | undefined,
  coordinator: Coordinator,
): Timing | undefined {
  if (policy === undefined) return undefined;
  return policy === 'whenIdle' ? new TurnTiming(coordinator) : new PassThrough(coordinator, instance);
}

/** Passes on every call, also one of cache hits alone, because the instance counts calls. */
class PassThrough extends ImmediateTiming {
  constructor(
    coordinator: Coordinator,
    private readonly instance: GlobalInstance,
  ) {
    super(coordinator);
  }

  override called(): void {
    if (this.open.length === 0) this.instance.forward([]);
    else super.called();
  }
}
