import type { Host } from '../loaders/setup.js';
import { ignore } from '../loaders/shared-batch.js';
import { levelOfLoad, noteLoad } from '../loaders/tracked-batch.js';
import type { Owner } from '../tracking/owner.js';
import { AdoptedBatch, type AdoptedSetup } from './adopted-batch.js';
import {
  type AppLoader,
  batchFunctionOf,
  cacheKeyOf,
  hasOwnScheduler,
  type Load,
  type Loaded,
  loadInto,
  type NativeBatch,
  releaseHits,
  schedule,
} from './dataloader-internals.js';

const resolved = Promise.resolve();

/** The batch that DataLoader is filling for one level. It is tracked from its first key on. */
interface OpenBatch {
  readonly native: NativeBatch;
  readonly dispatch: () => void;
  tracked: AdoptedBatch | undefined;
}

/** Puts a new batch in its lane until it leaves. A context can outlive its request by a collection or two. */
function openIn(lane: (OpenBatch | undefined)[], level: number, loaded: Loaded): OpenBatch {
  const dispatch = (): void => {
    if (lane[level] === open) lane[level] = undefined;
    loaded.dispatch?.();
  };
  const open: OpenBatch = { native: loaded.batch as NativeBatch, dispatch, tracked: undefined };
  lane[level] = open;
  return open;
}

/** An app's DataLoader within one scope. Its loads run as ever; only their dispatch is taken over. */
export class AdoptedLoader {
  readonly #setup: AdoptedSetup;
  readonly #hasOwnScheduler: boolean;
  readonly #open: (OpenBatch | undefined)[] = [undefined, undefined];
  #isolated: Map<unknown, (OpenBatch | undefined)[]> | undefined = undefined;

  constructor(
    loader: AppLoader,
    load: Load,
    host: Host,
    /** Of all the scopes that have adopted this DataLoader. */
    unanswered: Set<AdoptedBatch>,
    /** Its key in what the `loaders` option returned, if it came from there. */
    private readonly memberName: string | undefined,
  ) {
    const given = loader.name || memberName;
    const fn = batchFunctionOf(loader);
    const name = given ?? host.activity.nameFor(fn.name || 'DataLoader', loader);
    const profile = host.activity.knowledge.loader(given ?? `DataLoader ${fn}`);
    this.#setup = { name, profile, host, loader, load, unanswered };
    this.#hasOwnScheduler = hasOwnScheduler(loader);
  }

  get host(): Host {
    return this.#setup.host;
  }

  load(args: unknown[]): Promise<unknown> {
    const setup = this.#setup;
    const owner = setup.host.owner();
    const lane = this.#lane();
    const level = this.#keepsOwnTime ? 1 : levelOfLoad(setup, owner);
    let open = lane[level];
    const keysBefore = open?.native.keys.length;
    const loaded = loadInto(setup.loader, setup.load, args, open?.native ?? null);
    const isNew = open === undefined || loaded.dispatch !== undefined;
    if (open === undefined || isNew) {
      open = openIn(lane, level, loaded);
    }

    let { promise } = loaded;
    if (open.native.keys.length === (isNew ? 0 : keysBefore)) {
      promise = this.#hit(args, promise, open, owner);
    } else {
      open.tracked ??= this.#track(open, level);
      open.tracked.add(args[0], owner?.site?.asker);
      noteLoad(setup, owner, open.tracked, false, true);
    }
    if (isNew) this.#schedule(open);
    if (owner === undefined || owner.isLate) promise.catch(ignore);
    if (owner !== undefined) owner.lastLoad = promise;
    return promise;
  }

  get #keepsOwnTime(): boolean {
    return this.#hasOwnScheduler && this.memberName === undefined;
  }

  #lane(): (OpenBatch | undefined)[] {
    const { isolateBy } = this.#setup.host;
    const token = isolateBy?.() ?? undefined;
    if (token === undefined) return this.#open;
    this.#isolated ??= new Map();
    const lane = this.#isolated.get(token) ?? [];
    this.#isolated.set(token, lane);
    return lane;
  }

  /** Forgets the batches of transactions that are over. */
  dropLanes(): void {
    this.#isolated = undefined;
  }

  #track({ native, dispatch }: OpenBatch, level: number): AdoptedBatch {
    const batch = new AdoptedBatch(this.#setup, level, native, dispatch);
    return this.#hasOwnScheduler ? batch : batch.open();
  }

  /** The app's own scheduler is always asked. A batch of cache hits alone is never held. */
  #schedule(open: OpenBatch): void {
    const due = (): void => {
      if (open.native.hasDispatched) return;
      if (open.tracked === undefined) open.dispatch();
      else if (this.#keepsOwnTime) open.tracked.sendNow();
      else if (this.#hasOwnScheduler) open.tracked.open();
    };
    if (this.#hasOwnScheduler) schedule(this.#setup.loader, due);
    else if (open.tracked === undefined) resolved.then(due);
  }

  /** A hit waits for the batch that is fetching its key, and for the open batch if that has a key of this turn. */
  #hit(
    args: unknown[],
    hit: Promise<unknown>,
    { native, tracked }: OpenBatch,
    owner: Owner | undefined,
  ): Promise<unknown> {
    const setup = this.#setup;
    const { coordinator } = setup.host.activity;
    const asker = owner?.site?.asker;
    const joins =
      tracked !== undefined &&
      (this.#hasOwnScheduler ||
        (tracked.heldSince === undefined && tracked.lastTurn === coordinator.turns.current));
    if (joins && setup.unanswered.size === 1 && tracked.asker === asker) {
      noteLoad(setup, owner, tracked, true, false);
      return hit;
    }
    if (!joins && tracked !== undefined) releaseHits(native);

    let promise = hit;
    let source: AdoptedBatch | undefined;
    const cacheKey = setup.unanswered.size > 0 ? cacheKeyOf(setup.loader, args[0]) : undefined;
    for (const batch of setup.unanswered) {
      const index = batch.indexOf(cacheKey);
      if (index === undefined) continue;
      if (batch.belongsTo(coordinator)) source = batch;
      else batch.hurry();
      promise = batch.isOnlyFor(asker, index) ? hit : batch.share(index, asker, hit, () => this.load(args));
    }
    noteLoad(setup, owner, source ?? (joins ? tracked : undefined), true, source !== undefined);
    if (joins && source !== undefined && source !== tracked) owner?.loaded(setup.profile, tracked, false);
    return promise;
  }
}
