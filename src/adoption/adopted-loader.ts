import { FreshKeys, isUnsent } from '../loaders/fresh-keys.js';
import { levelOfLoad, noteLoad, noteOutsideWaiter } from '../loaders/loads.js';
import { ignore } from '../support/promises.js';
import type { Call } from '../tracking/call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import { AdoptedBatch, type AdoptedSetup } from './adopted-batch.js';
import { CacheVisit, fetchOf, forget, type Lookup } from './app-cache.js';
import {
  type AppLoader,
  batchFunctionOf,
  cacheKeyOf,
  hasOwnScheduler,
  type Load,
  loadInto,
  type NativeBatch,
  ownBatchOf,
  releaseHits,
  schedule,
  setOwnBatch,
  withCache,
} from './dataloader-internals.js';
import { OpenBatch } from './open-batch.js';

const resolved = Promise.resolve();

/** A batch that is gathering keys. It is tracked from the first of them on. */
interface Slot {
  readonly open: OpenBatch;
  tracked: AdoptedBatch | undefined;
}

/** The batches that are gathering keys, by level. */
type Lane = (Slot | undefined)[];

/** What a DataLoader remembers across requests. It keeps none of them alive. */
interface Use {
  /** The only request that has used it. Once there has been another, it is never held, so that they go on merging. */
  requestId: Owner | undefined;
  /** The loader's own batch, at level 1, where a load of an operation has opened that. */
  readonly ownLane: Lane;
}

const USE = Symbol.for('envelop-batch-dispatch.use');
type Used = AppLoader & { [USE]?: Use };

/**
 * An app's DataLoader within one partition. Its loads run as ever; only the moment of dispatch is taken over.
 *
 * Keys normally gather in batches that only the coordinator sends. A loader with its own scheduler, or one that
 * several requests use, gathers them in its one batch as without the plugin. A scheduler may count on there being
 * only one: a debounced one forgets each callback when it gets the next.
 */
export class AdoptedLoader {
  readonly #setup: AdoptedSetup;
  readonly #use: Use;
  readonly #fresh: FreshKeys;
  readonly #isMember: boolean;
  readonly #hasOwnScheduler: boolean;
  readonly #lane: Lane = [undefined, undefined];
  #isolated: Map<unknown, Lane> | undefined = undefined;

  constructor(loader: Used, load: Load, partition: Partition) {
    const { request } = partition;
    if (loader[USE] === undefined)
      Object.defineProperty(loader, USE, { value: { requestId: request.id, ownLane: [] } });
    this.#use = loader[USE] as Use;
    if (this.#use.requestId !== request.id) this.#use.requestId = undefined;

    const memberName = partition.members?.get(loader);
    const given = loader.name || memberName;
    const fn = batchFunctionOf(loader);
    const name = given ?? request.nameFor(fn.name || 'DataLoader', loader);
    const profile = request.settings.knowledge.loader(given ?? `DataLoader ${fn}`);
    this.#setup = { name, profile, partition, loader, load };
    this.#fresh = new FreshKeys(partition, (key, cacheKey) => forget(loader, key, cacheKey));
    this.#isMember = memberName !== undefined;
    this.#hasOwnScheduler = hasOwnScheduler(loader);
  }

  load(call: Call, args: unknown[]): Promise<unknown> {
    const { loader, partition } = this.#setup;
    const transaction = partition.request.settings.isolateBy?.() ?? undefined;
    const promise =
      transaction === undefined && (this.#hasOwnScheduler || !this.#mayHold)
        ? this.#loadIntoOwnBatch(call, args, loader)
        : this.#loadIntoLane(call, args, this.#laneOf(transaction), levelOfLoad(this.#setup, call));
    call.noteResult(promise);
    return promise;
  }

  prime(prime: AppLoader['prime'], args: unknown[]): unknown {
    const { loader } = this.#setup;
    return withCache(loader, new CacheVisit(loader, args[0], this.#freshOnly), prime, args);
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

  readonly #freshOnly: Lookup = (cached, cacheKey, key) =>
    this.#fresh.renew(key, cacheKey) && cached && !this.#isQueued(cached, cacheKey) ? undefined : cached;

  #isQueued(cached: unknown, cacheKey: unknown): boolean {
    const fetch = fetchOf(cached);
    if (fetch !== undefined) return isUnsent(fetch);
    // A load from outside any operation leaves no mark on its promise.
    const { loader } = this.#setup;
    const own = ownBatchOf(loader);
    if (own === null || own.hasDispatched) return false;
    const tracked = this.#use.ownLane[1]?.tracked?.owners;
    if (tracked?.keyCount === own.keys.length && !tracked.areSeveral) return false;
    return own.keys.some((key) => cacheKeyOf(loader, key) === cacheKey);
  }

  #loadIntoLane(call: Call, args: unknown[], lane: Lane, level: number): Promise<unknown> {
    const { loader, load } = this.#setup;
    const earlier = lane[level];
    const visit = new CacheVisit(loader, args[0], this.#lookupFor(earlier?.tracked, call.owner));
    const loaded = loadInto(loader, load, args, earlier?.open.native ?? null, visit);
    let slot = earlier as Slot;
    if (loaded.dispatch !== undefined) {
      const opened = openIn(lane, level, loaded.batch, loaded.dispatch);
      slot = opened;
      // A batch of cache hits alone is never held.
      if (visit.found) resolved.then(() => opened.tracked ?? opened.open.dispatch());
    }
    if (visit.found === QUEUED_ALREADY) {
      lane[level] = undefined;
      return this.#loadIntoLane(call, args, lane, level);
    }
    if (visit.found) return this.#hit(call, args, loaded.promise, visit.found, slot, false);
    slot.tracked ??= new AdoptedBatch(this.#setup, level, slot.open).open();
    if (!this.#mayHold) slot.tracked.isUrgent = true;
    return this.#miss(call, loaded.promise, visit, slot);
  }

  /**
   * A key can leave the cache while its batch is held, and be loaded again. Without the plugin that would be in
   * another call, and a batch function may count on getting each key once.
   */
  #lookupFor(batch: AdoptedBatch | undefined, owner: Owner): Lookup {
    const isAsPlain =
      batch === undefined || (batch.turn === batch.coordinator.turns.current && batch.owners.of(0) === owner);
    if (isAsPlain) return this.#freshOnly;
    return (cached, cacheKey, key) =>
      this.#freshOnly(cached, cacheKey, key) || (batch.has(cacheKey) ? QUEUED_ALREADY : undefined);
  }

  #loadIntoOwnBatch(call: Call, args: unknown[], loader: AppLoader): Promise<unknown> {
    const { load, partition } = this.#setup;
    const { ownLane } = this.#use;
    leaveHeldBatch(loader, ownLane, partition);
    const visit = new CacheVisit(loader, args[0], this.#freshOnly);
    const { promise, batch, dispatch } = loadInto(loader, load, args, ownBatchOf(loader), visit);
    setOwnBatch(loader, batch);
    const slot = dispatch === undefined ? ownLane[1] : openIn(ownLane, 1, batch, dispatch);
    // Code outside any operation has opened this batch, and DataLoader sends it by itself.
    if (slot?.open.native !== batch) return promise;

    let result: Promise<unknown>;
    if (visit.found) {
      result = this.#hit(call, args, promise, visit.found, slot, true);
    } else {
      slot.tracked ??= new AdoptedBatch(this.#setup, call.site?.level ?? 1, slot.open);
      result = this.#miss(call, promise, visit, slot);
    }
    if (dispatch !== undefined) schedule(loader, () => this.#whenDue(slot));
    return result;
  }

  /** A member of `loaders` is held once its scheduler has called. */
  #whenDue({ open, tracked }: Slot): void {
    if (open.native.hasDispatched) return;
    if (tracked === undefined) open.dispatch();
    else if (this.#isMember && !tracked.hasOutsideKeys) tracked.open();
    else if (!tracked.isOpen) tracked.sendNow();
  }

  #miss(call: Call, promise: Promise<unknown>, visit: CacheVisit, { open, tracked }: Slot): Promise<unknown> {
    const batch = tracked as AdoptedBatch;
    const { partition } = this.#setup;
    batch.add(call.owner, visit);
    // What its function loads in turn must be as fresh as this key.
    if (partition.hasPassedBoundary) batch.partition = partition;
    open.loads.push(promise);
    noteLoad(this.#setup, call, batch, false, true);
    return promise;
  }

  /** A hit waits for the batch that is fetching its key, and for the open batch if that has a key of this turn. */
  #hit(
    call: Call,
    args: unknown[],
    hit: Promise<unknown>,
    cached: unknown,
    { open, tracked }: Slot,
    isOwnBatch: boolean,
  ): Promise<unknown> {
    const setup = this.#setup;
    const { owner } = call;
    const joins =
      tracked !== undefined &&
      tracked.heldSince === undefined &&
      (isOwnBatch || tracked.lastTurn === tracked.coordinator.turns.current);
    if (!joins && tracked !== undefined) releaseHits(open.native);
    const fetch = fetchOf(cached);
    const source = fetch?.batch;
    noteLoad(setup, call, source ?? (joins ? tracked : undefined), true, source !== undefined);
    if (fetch !== undefined && source === undefined && !fetch.mayHaveFailed) return hit;

    let promise = hit;
    const isAnothers = fetch !== undefined && source !== undefined && source.owners.of(fetch.index) !== owner;
    if (isAnothers && source !== tracked) {
      hit.catch(ignore);
      const borrowed = source.share(fetch.index, owner, cached as Promise<unknown>, () =>
        this.load(call, args),
      );
      open.borrow(borrowed);
      promise = open.withLateError(borrowed);
    } else if (isAnothers) {
      promise = source.share(fetch.index, owner, hit, () => this.load(call, args));
    } else if (source === undefined && fetch !== undefined) {
      promise = open.withLateError(hit);
    } else if (joins && source !== undefined && source !== tracked) {
      if (call.site?.coordinator === tracked.coordinator) call.loaded(setup.profile, tracked, false);
    }
    if (source !== undefined && source === tracked) open.loads.push(promise);
    else promise.catch(ignore);
    return promise;
  }
}

/** Passes for a cached value, so that DataLoader adds no key. */
const QUEUED_ALREADY = Promise.resolve();

/** Puts a new batch in its lane until it leaves. */
function openIn(lane: Lane, level: number, native: NativeBatch, dispatchNative: () => void): Slot {
  const dispatch = (): void => {
    if (lane[level] === slot) lane[level] = undefined;
    dispatchNative();
  };
  const slot: Slot = { open: new OpenBatch(native, dispatch), tracked: undefined };
  lane[level] = slot;
  return slot;
}

/** No load joins a batch that another request is holding. */
function leaveHeldBatch(loader: AppLoader, ownLane: Lane, partition: Partition | undefined): void {
  const held = ownLane[1]?.tracked;
  if (!held?.isOpen || held.coordinator === partition?.request.coordinator) return;
  ownLane[1] = undefined;
  setOwnBatch(loader, null);
}

/** Makes a load that nothing adopts. If it finds its key in a held batch, that batch leaves. */
export function loadAsUsual(loader: Used, load: Load, args: unknown[]): Promise<unknown> {
  const use = loader[USE];
  if (use === undefined) return load.apply(loader, args);
  leaveHeldBatch(loader, use.ownLane, undefined);
  const visit = new CacheVisit(loader, args[0]);
  const promise = withCache(loader, visit, load, args);
  const source = fetchOf(visit.found)?.batch;
  if (source !== undefined) noteOutsideWaiter(source);
  return promise;
}
