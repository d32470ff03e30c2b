import { AsyncResource } from 'node:async_hooks';
import { Coordinator } from '../dispatch/coordinator.js';
import { neverHold } from '../dispatch/strategy.js';
import { ImmediateTiming } from '../dispatch/timing.js';
import type { Asker } from '../loaders/askers.js';
import { type Blueprint, setUp } from '../loaders/definition.js';
import { comparedAs, exactKey } from '../loaders/keys.js';
import { Loader } from '../loaders/loader.js';
import type { BatchReport, LoaderSetup } from '../loaders/setup.js';
import type { LoaderEnv } from '../loaders/source.js';
import { Activity } from '../tracking/activity.js';
import { Knowledge } from '../tracking/knowledge.js';
import type { GlobalCache } from './global-cache.js';
import type { SharedStore } from './shared-store.js';

/** Made as the module loads, before any request, so code run in it sees no request's async-local state. */
const outsideRequests = new AsyncResource('BatchDispatchGlobal');

/** Every request waits on the same fetch, so one that never answered would block its key for good. */
const DEFAULT_TIMEOUT_MS = 30_000;

/** The one loader behind a global definition. Requests reach it through a `GlobalFront` each. */
export class GlobalInstance extends Loader {
  readonly keepsOwnTime: boolean;
  #report: BatchReport | undefined;

  constructor(
    blueprint: Blueprint,
    name: string,
    readonly values: GlobalCache,
    store: SharedStore | undefined,
  ) {
    const activity = new Activity(new Coordinator(neverHold, 0), new Knowledge(false));
    const env = () => ({ signal: new AbortController().signal }) as LoaderEnv;
    const setup = setUp(
      blueprint,
      {
        activity,
        defaults: undefined,
        isolateBy: undefined,
        env,
        addCache: () => {},
        owner: () => undefined,
      },
      name,
    );
    const { cacheKeyFn, source } = setup;
    const age = (key: unknown, ms: number): void =>
      values.age(exactKey(comparedAs(key, cacheKeyFn), name), ms);
    super({
      ...setup,
      createCache: () => values,
      source: store?.before(source, age) ?? source,
      timeoutMs: setup.timeoutMs ?? DEFAULT_TIMEOUT_MS,
      reportAs: () => this.#report,
    });
    this.keepsOwnTime = setup.timing !== undefined;
  }

  /** One call on behalf of a request. A batch is reported to the request that opened it. */
  forward(
    keys: readonly unknown[],
    report?: BatchReport,
    askerOf?: (index: number) => Asker,
  ): Promise<unknown>[] {
    this.#report = report;
    try {
      return outsideRequests.runInAsyncScope(() => this.loadEach(keys, undefined, undefined, askerOf));
    } finally {
      this.#report = undefined;
    }
  }

  override prime(key: unknown, value: unknown): this {
    return outsideRequests.runInAsyncScope(() => super.prime(key, value));
  }
}

export interface Invalidator {
  clear(key: unknown): unknown;
  clearAll(): unknown;
}

/**
 * One request's door to a global instance. Cached values come back at once. Misses go with the request's
 * waves or, if the instance keeps its own time, straight through. A disconnect fails only this side.
 */
export class GlobalFront extends Loader {
  readonly #instance: GlobalInstance;
  readonly #invalidator: Invalidator;
  readonly #isolateBy: (() => unknown) | undefined;
  /** Makes the loader for loads inside a transaction, which must neither read nor fill what all requests share. */
  readonly #createLocal: () => Loader;
  #local: Loader | undefined;

  constructor(
    { name, profile, host, cacheKeyFn }: LoaderSetup,
    instance: GlobalInstance,
    invalidator: Invalidator,
    createLocal: () => Loader,
  ) {
    const { coordinator } = host.activity;
    const keepNothing = (): void => {};
    super({
      name,
      profile,
      host,
      cacheKeyFn,
      createCache: () => ({
        get: (id) => instance.values.getSettled(id),
        set: keepNothing,
        delete: keepNothing,
        clear: keepNothing,
      }),
      source: {
        fetch(keys, call) {
          const { wave, reason, openedAt } = call;
          const { observers } = coordinator;
          return instance.forward(
            keys,
            {
              observers,
              wave,
              openedAt,
              reason: instance.keepsOwnTime ? undefined : reason,
            },
            (index) => call.askerOf(index),
          );
        },
        arrange: (loads) => loads as unknown[],
      },
      timing: instance.keepsOwnTime ? new PassThrough(coordinator, instance) : undefined,
      reportAs: () => ({ observers: undefined }),
    });
    this.#instance = instance;
    this.#invalidator = invalidator;
    this.#isolateBy = host.isolateBy;
    this.#createLocal = createLocal;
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
    const isolateBy = this.#isolateBy;
    if ((isolateBy?.() ?? undefined) === undefined) return undefined;
    this.#local ??= this.#createLocal();
    return this.#local;
  }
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
