import { noteUnqueued } from '../dispatch/overtaking.js';
import { Fetch } from '../loaders/fetch.js';
import { levelOfLoad, noteWait, reportLoad } from '../loaders/loads.js';
import { isFetch, operationFor } from '../loaders/owners.js';
import { ignore } from '../support/promises.js';
import type { Call } from '../tracking/call.js';
import { runOutside } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import { CacheVisit, type Lookup } from './app-cache.js';
import {
  type AppLoader,
  dispatchWith,
  hasOwnScheduler,
  hasRoom,
  type Load,
  loadInto,
  ownBatchOf,
  schedule,
  setOwnBatch,
  withCache,
} from './dataloader-internals.js';
import { FreshCache } from './fresh-cache.js';
import { HeldKeys } from './held-keys.js';
import { primedErrors } from './late-errors.js';
import { Recognition } from './recognition.js';
import { AdoptedSetup } from './setup.js';
import { sharedHit } from './shared-hit.js';
import { markOf, Tick } from './tick.js';
import { noteUse, type Use } from './use.js';

/** Whom a tick is for. What a held fetch loads in turn would have come at another time than anything else. */
const gathererOf = (owner: Owner): Owner | undefined =>
  isFetch(owner) && (owner as Fetch).batch.heldSince !== undefined ? owner : operationFor(owner);

/**
 * One of the app's DataLoaders within one partition. DataLoader makes each load itself. This class finds the load a
 * tick, and when DataLoader dispatches that tick, puts its keys in a fetch that the coordinator sends.
 *
 * The methods that run for every load make no closure, since V8 would allocate its variables on each call.
 */
export class AdoptedLoader implements Lookup {
  /** Present unless the app's caches are left alone. */
  readonly fresh: FreshCache | undefined;
  readonly #recognition: Recognition;
  /** Present from its first load on. */
  #setup!: AdoptedSetup;
  readonly #use: Use;
  readonly #isMember: boolean;
  readonly #hasOwnScheduler: boolean;
  /** The ticks that DataLoader has yet to dispatch, by whom they are for. */
  readonly #ticks = new Map<Owner | undefined, Tick[]>();
  /** By transaction and level. */
  readonly #held = new Map<unknown, (HeldKeys | undefined)[]>();
  /** The load that DataLoader is making. */
  #call!: Call;
  #tick: Tick | undefined = undefined;

  constructor(
    private readonly loader: AppLoader,
    private readonly baseLoad: Load,
    private readonly partition: Partition,
  ) {
    this.#recognition = new Recognition(loader, partition);
    this.#use = noteUse(loader, partition);
    this.fresh = FreshCache.of(loader, partition);
    this.#isMember = partition.members?.has(loader) === true;
    this.#hasOwnScheduler = hasOwnScheduler(loader);
  }

  load(call: Call, args: unknown[]): Promise<unknown> {
    const { loader, baseLoad, partition } = this;
    const identity = this.#recognition.noteLoad(call) ?? this.#setup.newIdentity;
    if (identity !== undefined) this.#setup = new AdoptedSetup(loader, partition, identity);
    const transaction = partition.request.settings.isolateBy?.() ?? undefined;
    const isOwn = transaction === undefined && this.#usesOwnBatch;
    const tick = isOwn ? this.#ownTick(call) : this.#tickFor(call, transaction);
    // Code outside any operation has opened the loader's own batch, and DataLoader sends that by itself.
    if (tick === undefined)
      return withCache(loader, new CacheVisit(loader, args[0], this.fresh), baseLoad, args);

    const visit = new CacheVisit(loader, args[0], this);
    this.#call = call;
    this.#tick = tick;
    const { promise, batch, dispatch } = loadInto(loader, baseLoad, args, tick.native ?? null, visit);
    tick.native = batch;
    if (partition.request.settings.keepsCaches) tick.follow(call.lastAwaited);
    if (visit.found) this.#hit(call, promise, visit.found, tick);
    else this.#miss(call, promise, tick);
    call.noteResult(promise);
    if (dispatch !== undefined) this.#open(tick, dispatch, isOwn, gathererOf(call.owner));
    return promise;
  }

  lookUp(visit: CacheVisit, cached: unknown): unknown {
    const [call, tick] = [this.#call, this.#tick as Tick];
    const usable = this.fresh === undefined ? cached : this.fresh.lookUp(visit, cached);
    const mark = markOf(usable);
    const hasValue = mark === undefined || (mark.tick === undefined && !mark.mayHaveFailed);
    return hasValue ? usable : sharedHit(usable as Promise<unknown>, mark, tick, call, this, visit.key);
  }

  /**
   * A loader with its own scheduler gathers in its one batch, since a debounced scheduler forgets each callback when it
   * gets the next. So does a loader that several requests use, so that they go on merging. And a load joins a batch
   * that code outside the operation, such as a driver's callback, has opened in this tick.
   */
  get #usesOwnBatch(): boolean {
    const own = ownBatchOf(this.loader);
    const isForOneRequest = this.#isMember || this.#use.requestId !== undefined;
    const joinsOutsideCode = !this.#use.isShared && hasRoom(this.loader, own);
    if (!this.#hasOwnScheduler && isForOneRequest && !joinsOutsideCode) return false;
    return this.fresh?.mayJoin(own, this.#use.ownTick) ?? true;
  }

  #ownTick(call: Call): Tick | undefined {
    const own = ownBatchOf(this.loader);
    if (!hasRoom(this.loader, own))
      return new Tick(this.#setup, operationFor(call.owner), call.site?.level ?? 1, undefined);
    return this.#use.ownTick?.native === own ? this.#use.ownTick : undefined;
  }

  #tickFor(call: Call, transaction: unknown): Tick {
    const level = levelOfLoad(this.#setup, call);
    const ticks = this.#ticks.get(gathererOf(call.owner));
    // Keys of several levels that DataLoader would send together also fail together, and a hit waits for them all.
    const joinsAnyLevel = this.partition.request.settings.keepsCaches;
    for (let index = (ticks?.length ?? 0) - 1; index >= 0; index--) {
      const tick = ticks?.[index] as Tick;
      if ((tick.level !== level && !joinsAnyLevel) || tick.transaction !== transaction) continue;
      if (hasRoom(this.loader, tick.native)) return tick;
      break;
    }
    return new Tick(this.#setup, operationFor(call.owner), level, transaction);
  }

  #miss(call: Call, promise: Promise<unknown>, tick: Tick): void {
    tick.add(call.owner, promise);
    this.fresh?.keepNestedFresh(tick);
    reportLoad(this.#setup, call, tick, false);
    noteWait(this.#setup, call, tick, true);
  }

  /** As in DataLoader, a hit waits for the fetch of its key, and for the other loads of its own tick. */
  #hit(call: Call, promise: Promise<unknown>, cached: unknown, tick: Tick): void {
    const mark = markOf(cached);
    const source = mark?.tick;
    reportLoad(this.#setup, call, source, true);
    if (source !== undefined) {
      this.fresh?.keepNestedFresh(source);
      if (this.partition.request.settings.keepsCaches) tick.follow(source);
      noteWait(this.#setup, call, source, true);
    }
    if (source !== tick) noteWait(this.#setup, call, tick, false);
    if (source === tick) {
      tick.hits.push(promise);
      return;
    }
    tick.hasFailingHit ||= mark === undefined ? primedErrors.has(cached as object) : mark.mayHaveFailed;
    // The hit may fail while a load from another loader, which its caller awaits first, is held. That must not count
    // as an unhandled rejection. With `keepCaches`, a primed error that nothing handles does, as in DataLoader.
    const isPrimed = mark === undefined;
    const mayFail = isPrimed || source !== undefined || mark.mayHaveFailed;
    if (mayFail && !(isPrimed && this.partition.request.settings.keepsCaches)) promise.catch(ignore);
  }

  #open(tick: Tick, dispatch: () => void, isOwn: boolean, gatherer: Owner | undefined): void {
    const { loader } = this;
    const { turns } = tick.coordinator;
    // Once a member's scheduler has let some keys go to the coordinator, later ones join them without asking it.
    const keepsOwnTime =
      isOwn && this.#hasOwnScheduler && this.#held.get(undefined)?.[tick.level]?.fetch.batch.sent !== false;
    if (isOwn) {
      setOwnBatch(loader, tick.native);
      this.#use.ownTick = tick;
    } else if (this.#ticks.get(gatherer)?.push(tick) === undefined) this.#ticks.set(gatherer, [tick]);
    // The coordinator is to see the keys of all this turn's ticks before it decides.
    if (!keepsOwnTime) turns.keepOpen();
    schedule(loader, keepsOwnTime, () => {
      if (tick.native.hasDispatched) return;
      if (this.#use.ownTick === tick) this.#use.ownTick = undefined;
      if (!isOwn && this.#ticks.get(gatherer)?.at(-1) === tick) this.#ticks.delete(gatherer);
      this.#dispatch(tick, dispatch, isOwn);
      if (!keepsOwnTime) turns.letEnd(tick.fetch === undefined);
    });
  }

  #dispatch(tick: Tick, dispatch: () => void, isOwn: boolean): void {
    if (tick.owners.count > 0) {
      dispatchWith(this.loader, dispatch, tick.close());
      this.#enqueue(tick, isOwn);
      return;
    }
    const wait = tick.hasFailingHit && !isOwn ? tick.lateErrors.wait() : undefined;
    if (wait === undefined) this.#settleHits(tick, dispatch);
    else wait.then(() => this.#settleHits(tick, dispatch));
  }

  #settleHits(tick: Tick, dispatch: () => void): void {
    // A cache hit has opened it, so any key in it is outside code's, as is what the function then loads.
    if (tick.native.keys.length > 0) runOutside(dispatch);
    else dispatch();
    if (this.#hasOwnScheduler) tick.coordinator.turns.touchInternally();
    tick.end();
  }

  #enqueue(tick: Tick, isOwn: boolean): void {
    const { setup, level, transaction, batch } = tick;
    if (!this.#mayHold(tick, isOwn)) {
      const fetch = new Fetch(setup, batch);
      if (fetch.recording) fetch.recording.openedAt = tick.openedAt;
      tick.joinFetch(fetch);
      noteUnqueued(batch);
      tick.coordinator.release([batch], () => 'immediate');
      return;
    }
    if (!this.#isMember && this.#use.requestId === undefined) batch.isUrgent = true;
    const levels = this.#held.get(transaction) ?? [];
    this.#held.set(transaction, levels);
    if (levels[level]?.takes(tick)) levels[level].add(tick);
    else levels[level] = new HeldKeys(tick);
    tick.coordinator.turns.touch();
  }

  #mayHold(tick: Tick, isOwn: boolean): boolean {
    const { request } = this.partition;
    if (tick.setup.profile.waitsForItself) return false;
    // A mutation's keys get no second try, so only calls like DataLoader's own are sure to give its results.
    if (request.settings.keepsCaches && request.type === 'mutation') return false;
    // A member of `loaders` is held once its scheduler has called, unless the keys of others have joined.
    return (
      !isOwn || (this.#isMember && tick.owners.all().every((owner) => owner?.partition?.request === request))
    );
  }
}
