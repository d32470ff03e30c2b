import type { BatchRecord, Observer } from '../../dispatch/observer.js';
import { ensure } from '../../support/maps.js';
import { crowded, type Finding, located } from '../findings.js';
import type { Check, Locate } from './check.js';

/** A page's few requests often overlap, and a pool has room for them. */
const LEAST_REQUESTS = 5;

/** Finds, for one server, the batch functions that concurrent requests call separately. */
export class Crowding {
  /** By loader: the requests that have a call of it in flight, each with the number of those calls. */
  readonly #inFlight = new Map<string, Map<Observer, number>>();

  constructor(private readonly locate: Locate) {}

  checkForRequest(): Check {
    const most = new Map<string, number>();
    const requestsAtStart = new WeakMap<BatchRecord, number>();
    const count = (loader: string, change: number): number => {
      const requests = ensure(this.#inFlight, loader, () => new Map());
      const calls = (requests.get(check) ?? 0) + change;
      if (calls > 0) requests.set(check, calls);
      else requests.delete(check);
      if (requests.size === 0) this.#inFlight.delete(loader);
      return requests.size;
    };
    const check: Check = {
      aroundBatch(batch, call) {
        if (batch.isMergeable) requestsAtStart.set(batch, count(batch.loader, 1));
        return call();
      },
      onBatchQueued: (batch) => void (requestsAtStart.has(batch) && count(batch.loader, -1)),
      onBatch(batch) {
        const requests = requestsAtStart.get(batch);
        if (requests === undefined) return;
        count(batch.loader, -1);
        if (requests >= Math.max(LEAST_REQUESTS, most.get(batch.loader) ?? 0))
          most.set(batch.loader, requests);
      },
      findings: (): Finding[] =>
        [...most].flatMap(([loader, requests]) => {
          const place = this.locate.functionOf(loader);
          return place === undefined ? [] : located(crowded(loader, requests), place);
        }),
      clear: () => {
        most.clear();
        // A call that never answers would otherwise keep its request.
        for (const loader of this.#inFlight.keys()) count(loader, Number.NEGATIVE_INFINITY);
      },
    };
    return check;
  }
}
