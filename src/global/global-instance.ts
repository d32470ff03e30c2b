import { AsyncResource } from 'node:async_hooks';
import { Coordinator } from '../dispatch/coordinator.js';
import { neverHold } from '../dispatch/strategy.js';
import type { Asker } from '../loaders/askers.js';
import { type Blueprint, setUp } from '../loaders/definition.js';
import { comparedAs, exactKey } from '../loaders/keys.js';
import { Loader } from '../loaders/loader.js';
import type { BatchReport, Host } from '../loaders/setup.js';
import type { LoaderEnv } from '../loaders/source.js';
import { Activity } from '../tracking/activity.js';
import type { Knowledge } from '../tracking/knowledge.js';
import type { GlobalCache } from './global-cache.js';
import type { SharedStore } from './shared-store.js';

/** Made as the module loads, before any request, so code run in it sees no request's async-local state. */
const outsideRequests = new AsyncResource('BatchDispatchGlobal');

/** What the instances of one global definition have in common. */
export interface GlobalState {
  readonly blueprint: Blueprint;
  readonly values: GlobalCache;
  readonly store: SharedStore | undefined;
  readonly knowledge: Knowledge;
}

/** The loader behind a global definition. Requests reach it through a `GlobalFront` each. */
export class GlobalInstance extends Loader {
  #report: BatchReport | undefined;

  constructor({ blueprint, values, store, knowledge }: GlobalState, name: string) {
    const host: Host = {
      activity: new Activity(new Coordinator(neverHold, 0), knowledge),
      defaults: undefined,
      isolateBy: undefined,
      env: createEnv,
      addCache: () => {},
      owner: () => undefined,
    };
    const setup = setUp(blueprint, host, name);
    const { cacheKeyFn, source } = setup;
    const age = (key: unknown, ms: number): void =>
      values.age(exactKey(comparedAs(key, cacheKeyFn), name), ms);
    super({
      ...setup,
      createCache: () => values.view(),
      source: store?.before(source, age) ?? source,
      reportAs: () => this.#report,
    });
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

/** It has no context, and a signal that never aborts. One for each call, so that no listener outlives its call. */
const createEnv = (): LoaderEnv => ({ signal: new AbortController().signal }) as LoaderEnv;
