import type { Fetch, UnansweredBatch } from '../loaders/cache.js';
import { FreshKeys, isUnsent } from '../loaders/fresh-keys.js';
import { levelOfLoad, noteLoad, noteWait } from '../loaders/loads.js';
import { ignore } from '../support/promises.js';
import type { Call } from '../tracking/call.js';
import { runOutside } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import { Partition } from '../tracking/partition.js';
import { AdoptedBatch, type AdoptedSetup } from './adopted-batch.js';
import { CacheVisit, fetchOf, forget, type Lookup } from './app-cache.js';
import {
  type AppLoader,
  hasOwnScheduler,
  type Load,
  loadInto,
  maxBatchSizeOf,
  ownBatchOf,
  releaseHits,
  schedule,
  setOwnBatch,
  withCache,
} from './dataloader-internals.js';
import { Recognition } from './recognition.js';
import { type Gathering, type Lane, leaveHeldBatch, noteUse, openIn, type Use } from './use.js';

const resolved = Promise.resolve();

/**
 * An app's DataLoader within one partition. Its loads run as ever; only the moment of dispatch is taken over.
 *
 * Keys normally gather in batches that only the coordinator sends. A loader with its own scheduler, or one that
 * several requests use, gathers them in its one batch as without the plugin. A scheduler may count on there being
 * only one: a debounced one forgets each callback when it gets the next.
 *
 * The methods that run for every load make no closure, since V8 would allocate its variables on each call.
 */
export class AdoptedLoader {
  readonly #recognition: Recognition;
  /** Present from its first load on. */
  #setup!: AdoptedSetup;
  readonly #use: Use;
  readonly #fresh: FreshKeys;
  readonly #isMember: boolean;
  readonly #hasOwnScheduler: boolean;
  readonly #lane: Lane = [undefined, undefined];
  #isolated: Map<unknown, Lane> | undefined = undefined;

  constructor(
    private readonly loader: AppLoader,
    private readonly baseLoad: Load,
    private readonly partition: Partition,
  ) {
    this.#recognition = new Recognition(loader, partition);
    this.#use = noteUse(loader, partition);
    this.#fresh = new FreshKeys(partition, (key, cacheKey) => forget(loader, key, cacheKey));
    this.#isMember = partition.members?.has(loader) === true;
    this.#hasOwnScheduler = hasOwnScheduler(loader);
  }

  load(call: Call, args: unknown[]): Promise<unknown> {
    const { loader, partition } = this;
    const identity = this.#recognition.noteLoad(call);
    if (identity !== undefined) {
      const { name, profile } = identity;
      this.#setup = {
        name,
        profile,
        partition,
        loader,
        load: this.baseLoad,
        maxBatchSize: maxBatchSizeOf(loader),
      };
    }
    const transaction = partition.request.settings.isolateBy?.() ?? undefined;
    const promise =
      transaction === undefined && this.#usesOwnBatch
        ? this.#loadIntoOwnBatch(call, args, loader)
        : this.#loadIntoLane(call, args, this.#laneOf(transaction), levelOfLoad(this.#setup, call));
    call.noteResult(promise);
    return promise;
  }

  prime(prime: AppLoader['prime'], args: unknown[]): unknown {
    const { loader } = this;
    return withCache(loader, new CacheVisit(loader, args[0], this.freshOnly), prime, args);
  }

  get #mayHold(): boolean {
    return this.#isMember || this.#use.requestId !== undefined;
  }

  #laneOf(transaction: unknown): Lane {
    if (transaction === undefined) return this.#lane;
    this.#isolated ??= new Map();
    const lane = this.#isolated.get(transaction) ?? [];
    this.#isolated.set(transaction, lane);
    return lane;
  }

  readonly freshOnly: Lookup = (cached, cacheKey, key) =>
    this.#fresh.renew(key, cacheKey) && !isUnsent(fetchOf(cached)) ? undefined : cached;

  /** A mutation or an event does not join keys from outside any operation, since nothing would keep those fresh. */
  get #usesOwnBatch(): boolean {
    if (!this.#hasOwnScheduler && this.#mayHold) return false;
    const own = this.partition.hasPassedBoundary ? ownBatchOf(this.loader) : null;
    if (own === null || own.hasDispatched) return true;
    const open = this.#use.ownLane[1];
    return open?.native === own && own.keys.length === (open.tracked?.keysOfOperations ?? 0);
  }

  #loadIntoLane(call: Call, args: unknown[], lane: Lane, level: number): Promise<unknown> {
    const { loader, load } = this.#setup;
    const earlier = lane[level];
    const visit = new CacheVisit(loader, args[0], this.#lookupFor(earlier?.tracked, call.owner));
    const loaded = loadInto(loader, load, args, earlier?.native ?? null, visit);
    const open =
      loaded.dispatch === undefined
        ? (earlier as Gathering)
        : openIn(lane, level, loaded.batch, loaded.dispatch);
    // A batch of cache hits alone is never held.
    if (open !== earlier && visit.found) sendUnlessKeyed(open);
    if (visit.found === QUEUED_ALREADY) {
      lane[level] = undefined;
      return this.#loadIntoLane(call, args, lane, level);
    }
    if (visit.found) return this.#hit(call, args, loaded.promise, visit.found, open, false);
    open.tracked ??= new AdoptedBatch(this.#setup, level, open).open();
    if (!this.#mayHold) open.tracked.isUrgent = true;
    return this.#miss(call, loaded.promise, visit, open);
  }

  /**
   * A key can leave the cache while its batch is held, and be loaded again. Without the plugin that would be in
   * another call, and a batch function may count on getting each key once.
   */
  #lookupFor(batch: AdoptedBatch | undefined, owner: Owner): Lookup {
    const isAsPlain =
      batch === undefined || (batch.turn === batch.coordinator.turns.current && batch.owners.of(0) === owner);
    return isAsPlain ? this.freshOnly : this.#lookupBeside(batch);
  }

  #lookupBeside(batch: AdoptedBatch): Lookup {
    return (cached, cacheKey, key) =>
      this.freshOnly(cached, cacheKey, key) || (batch.has(cacheKey) ? QUEUED_ALREADY : undefined);
  }

  #loadIntoOwnBatch(call: Call, args: unknown[], loader: AppLoader): Promise<unknown> {
    const { load, partition } = this.#setup;
    const { ownLane } = this.#use;
    leaveHeldBatch(loader, ownLane, partition);
    const visit = new CacheVisit(loader, args[0], this.freshOnly);
    const { promise, batch, dispatch } = loadInto(loader, load, args, ownBatchOf(loader), visit);
    setOwnBatch(loader, batch);
    const open = dispatch === undefined ? ownLane[1] : openIn(ownLane, 1, batch, dispatch);
    // Code outside any operation has opened this batch, and DataLoader sends it by itself.
    if (open?.native !== batch) return promise;

    if (!visit.found) open.tracked ??= new AdoptedBatch(this.#setup, call.site?.level ?? 1, open);
    const result = visit.found
      ? this.#hit(call, args, promise, visit.found, open, true)
      : this.#miss(call, promise, visit, open);
    if (dispatch !== undefined) schedule(loader, () => this.#whenDue(open));
    return result;
  }

  /** A member of `loaders` is held once its scheduler has called. */
  #whenDue({ native, tracked, dispatch }: Gathering): void {
    if (native.hasDispatched) return;
    // A cache hit has opened it, so any key in it is outside code's, as is what its function loads.
    if (tracked === undefined) runOutside(dispatch);
    else if (this.#isMember && tracked.keysOfOperations === native.keys.length) tracked.open();
    else if (!tracked.isOpen) tracked.sendNow();
  }

  #miss(call: Call, promise: Promise<unknown>, visit: CacheVisit, open: Gathering): Promise<unknown> {
    const batch = open.tracked as AdoptedBatch;
    batch.add(call.owner, visit);
    this.#keepFresh(batch);
    open.loads.push(promise);
    noteLoad(this.#setup, call, batch, false, true);
    return promise;
  }

  /**
   * A mutation or event has a key in this batch. If it is another's, what its function loads in turn could be old.
   * Those loads then get a partition of their own, which trusts nothing that is cached.
   */
  #keepFresh(batch: UnansweredBatch): void {
    const { partition } = this.#setup;
    if (!partition.hasPassedBoundary || batch.sent || batch.partition === partition) return;
    batch.partition = new Partition(batch.partition.request, partition.context);
    batch.partition.members = partition.members;
    batch.partition.passBoundary();
  }

  /** A hit waits for the batch that is fetching its key, and for the open batch if that has a key of this turn. */
  #hit(
    call: Call,
    args: unknown[],
    hit: Promise<unknown>,
    cached: unknown,
    open: Gathering,
    isOwnBatch: boolean,
  ): Promise<unknown> {
    const { tracked } = open;
    const joins =
      tracked !== undefined &&
      tracked.heldSince === undefined &&
      (isOwnBatch || tracked.lastTurn === tracked.coordinator.turns.current);
    if (!joins && tracked !== undefined) releaseHits(open.native);
    const fetch = fetchOf(cached);
    const source = fetch?.batch;
    noteLoad(this.#setup, call, source ?? (joins ? tracked : undefined), true, source !== undefined);
    if (fetch === undefined) return handled(hit);
    if (source === undefined) return fetch.mayHaveFailed ? handled(open.withLateError(hit)) : hit;

    this.#keepFresh(source);
    const isOwnKey = source.owners.of(fetch.index) === call.owner;
    if (source === tracked) {
      const promise = isOwnKey ? hit : open.withLateError(this.#share(call, args, fetch, hit));
      open.loads.push(promise);
      return promise;
    }
    open.sources = (open.sources ?? new Set()).add(source as AdoptedBatch);
    if (isOwnKey && joins) noteWait(this.#setup, call, tracked, false);
    if (isOwnKey) return handled(open.withLateError(hit));
    handled(hit);
    return handled(open.withLateError(this.#share(call, args, fetch, cached as Promise<unknown>)));
  }

  /** Joins another operation's load of a key, and loads it anew should that fail for the other's sake. */
  #share(call: Call, args: unknown[], { batch, index }: Fetch, load: Promise<unknown>): Promise<unknown> {
    return (batch as UnansweredBatch).share(index, call.owner, load, () => this.load(call, args));
  }
}

function sendUnlessKeyed(open: Gathering): void {
  resolved.then(() => open.tracked ?? open.dispatch());
}

/** A hit may fail long before the loads that it was made with, and so before its caller awaits it. */
function handled(promise: Promise<unknown>): Promise<unknown> {
  promise.catch(ignore);
  return promise;
}

/** Passes for a cached value, so that DataLoader adds no key. */
const QUEUED_ALREADY = Promise.resolve();
