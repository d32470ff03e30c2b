import { FreshKeys } from '../freshness/fresh-keys.js';
import { Partition } from '../tracking/partition.js';
import { CacheVisit, type Lookup } from './app-cache.js';
import { type AppLoader, forget, type NativeBatch, withCache } from './dataloader-internals.js';
import { markOf, type Tick } from './tick.js';

/** A key that has yet to be sent will be fetched after any boundary so far. To load it anew would send it twice. */
const isUnsent = (cached: unknown): boolean => markOf(cached)?.tick?.batch.sent === false;

/** Gives a mutation or an event fresh values from one of the app's DataLoaders. */
export class FreshCache implements Lookup {
  readonly #keys: FreshKeys;

  private constructor(
    private readonly loader: AppLoader,
    private readonly partition: Partition,
  ) {
    this.#keys = new FreshKeys(partition, (key, cacheKey) =>
      forget(
        loader,
        key,
        () => cacheKey,
        (cached) => !isUnsent(cached),
      ),
    );
  }

  /** Adopted loaders are made anew at the boundary that begins a mutation's field or an event. */
  static of(loader: AppLoader, partition: Partition): FreshCache | undefined {
    return partition.renewsAppCaches ? new FreshCache(loader, partition) : undefined;
  }

  lookUp(visit: CacheVisit, cached: unknown): unknown {
    const isOld = this.#keys.renew(visit.key, visit.cacheKey) && !isUnsent(cached);
    if (isOld || !cached) this.#keys.noteStored(visit.cacheKey, false);
    return isOld ? undefined : cached;
  }

  prime(prime: AppLoader['prime'], args: unknown[]): unknown {
    const visit = new CacheVisit(this.loader, args[0], this);
    const result = withCache(this.loader, visit, prime, args);
    if (visit.stored) this.#keys.noteStored(visit.cacheKey, true);
    return result;
  }

  /** Nothing would keep fresh what the function loads for a batch with keys from outside any operation. */
  mayJoin(own: NativeBatch | null, tick: Tick | undefined): boolean {
    if (own === null || own.hasDispatched) return true;
    return (
      tick?.native === own && own.keys.length === tick.owners.count && !tick.owners.all().includes(undefined)
    );
  }

  /**
   * The mutation or event has a key in this tick. If the tick is another's, what its function loads in turn could be
   * old. Those loads then get a partition of their own, which trusts nothing that is cached.
   */
  keepNestedFresh(tick: Tick): void {
    const { partition } = this;
    if (tick.batch.sent || tick.partition === partition) return;
    tick.partition = new Partition(tick.partition.request, partition.context);
    tick.partition.members = partition.members;
    tick.partition.passBoundary();
    if (tick.fetch !== undefined) tick.fetch.partition = tick.partition;
  }
}
