import type { Batch } from '../dispatch/work.js';
import { Fetch } from '../loaders/fetch.js';
import type { Owner } from '../tracking/owner.js';
import { cacheKeyOf, cacheMapOf } from './dataloader-internals.js';
import type { Tick } from './tick.js';
import { splitIfStuck } from './watchdog.js';

const newLevels = (): (Batch | undefined)[] => [];

/** The fetch in which the ticks of one DataLoader gather, at one level and in one transaction, until it is sent. */
export class HeldKeys {
  readonly fetch: Fetch;
  readonly #operations = new Set<Owner | undefined>();
  /** Those of the first `#indexed` keys. */
  #cacheKeys: Set<unknown> | undefined = undefined;
  #indexed = 0;

  constructor(tick: Tick) {
    const { setup, level } = tick;
    // Loaders that end in one merged function share a batch, so their fetches leave together, and become one call.
    const shared = setup.profile.isMerged ? setup.partition.keep(setup.profile, newLevels) : undefined;
    const open = shared?.[level];
    const joins = open !== undefined && !open.sent && !open.isFull;
    this.fetch = new Fetch(setup, joins ? open : tick.batch);
    if (this.fetch.recording) this.fetch.recording.openedAt = tick.openedAt;
    if (shared !== undefined) shared[level] = this.fetch.batch;
    this.add(tick);
    if (!joins) this.fetch.open();
  }

  add(tick: Tick): void {
    const { operation } = tick.mark;
    tick.followsAnother = this.#operations.has(operation);
    this.#operations.add(operation);
    // A call queue would merge the ticks of one turn by itself.
    tick.coordinator.gains.couldMerge ||= tick.followsAnother && !tick.setup.profile.isMerged;
    tick.joinFetch(this.fetch);
    if (this.fetch.callers.length === 2 && !tick.setup.profile.isMerged) splitIfStuck(this.fetch);
  }

  /** A tick is never divided, since on its own its keys would have failed or succeeded together. */
  takes(tick: Tick): boolean {
    const { fetch } = this;
    if (fetch.batch.sent) return false;
    fetch.isClosed ||= fetch.keyCount + tick.owners.count > tick.setup.maxBatchSize;
    return !fetch.isClosed && !this.#repeatsKeyOf(tick);
  }

  /**
   * A key can leave the cache while it is held, and be loaded again. A function may count on getting it once. And
   * without a cache, the two loads would have got a row each, which a resolver may edit.
   */
  #repeatsKeyOf({ setup: { loader, partition }, native }: Tick): boolean {
    if (cacheMapOf(loader) === null && !partition.request.settings.keepsCaches) return false;
    const { keys } = this.fetch;
    const known = this.#cacheKeys ?? new Set();
    this.#cacheKeys = known;
    try {
      for (; this.#indexed < keys.length; this.#indexed++) known.add(cacheKeyOf(loader, keys[this.#indexed]));
      return native.keys.some((key) => known.has(cacheKeyOf(loader, key)));
    } catch {
      // The app did not ask for these calls of its `cacheKeyFn`, so their failure must reach no request.
      return true;
    }
  }
}
