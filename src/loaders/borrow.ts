import { ignore } from '../support/promises.js';
import type { Owner } from '../tracking/owner.js';
import type { Fetch } from './fetch.js';
import { KeyOwners } from './owners.js';

export interface Borrower {
  readonly owner: Owner | undefined;
  readonly tick?: object;
  /** Loads the key anew. */
  reload(): Promise<unknown>;
}

/**
 * For a loader that several operations use: one of them has found a key in the cache that is still being fetched for
 * another. The cached promise may fail for that other's sake, so the finder becomes a caller of the fetch itself.
 */
export function borrow(fetch: Fetch, offset: number, { owner, tick, reload }: Borrower): Promise<unknown> {
  const { coordinator } = fetch;
  const promise = new Promise((resolve, reject) => {
    fetch.join({
      offset,
      owners: new KeyOwners().add(owner),
      tick,
      resolve: ([value]) => (value instanceof Error ? reject(value) : resolve(value)),
      reject(error) {
        // Another request may find this one's keys in a cache that both use, and outlive its client.
        const isForAnother =
          coordinator.signal?.aborted && owner?.partition?.request.coordinator !== coordinator;
        if (!isForAnother) return reject(error);
        fetch.answers.evict(offset);
        resolve(Promise.resolve().then(reload));
      },
      evict: ignore,
    });
  });
  promise.catch(ignore);
  return promise;
}
