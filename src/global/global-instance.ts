import { type Blueprint, setUp } from '../definitions/definition.js';
import { Loader } from '../definitions/loader.js';
import { withoutRequest } from '../definitions/source.js';
import { neverHold } from '../dispatch/strategy.js';
import type { BatchReport } from '../loaders/setup.js';
import { comparedAs, exactKey } from '../support/keys.js';
import { outsideRequests } from '../support/runtime.js';
import type { Knowledge } from '../tracking/knowledge.js';
import type { Owner } from '../tracking/owner.js';
import { Partition } from '../tracking/partition.js';
import { RequestState } from '../tracking/request.js';
import type { GlobalCache } from './global-cache.js';
import type { SharedStore } from './shared-store.js';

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
    const request = new RequestState({ strategy: neverHold, maxWaitMs: 0, knowledge });
    const setup = setUp(blueprint, new Partition(request, {}), name);
    const { cacheKeyFn, source } = setup;
    const age = (key: unknown, ms: number): void =>
      values.age(exactKey(comparedAs(key, cacheKeyFn), name), ms);
    super({
      ...setup,
      caches: true,
      lastingCache: () => values.view(),
      env: withoutRequest,
      source: store?.before(source, age) ?? source,
      reportAs: () => this.#report,
    });
  }

  /** One call on behalf of a request. A batch is reported to the request that opened it. */
  forward(
    keys: readonly unknown[],
    report?: BatchReport,
    ownerOf?: (index: number) => Owner,
  ): Promise<unknown>[] {
    this.#report = report;
    try {
      return outsideRequests(() => this.loadEach(keys, undefined, undefined, ownerOf));
    } finally {
      this.#report = undefined;
    }
  }

  override prime(key: unknown, value: unknown): this {
    return outsideRequests(() => super.prime(key, value));
  }
}
