import type { BatchRecord, ObservedCall, ObservedLoader, Observer } from '../dispatch/observer.js';
import type { Batch } from '../dispatch/work.js';

/** For each cause of keys, the batch that its latest key joined. */
type ByCause = Map<unknown, { readonly batch: Batch }>;

/**
 * Counts the calls that a request would at least have made without the plugin. DataLoader makes one for each event
 * that brings keys, and for each operation if each has its own instance. Only events that are apart without the plugin
 * too are counted: an operation's start, a resolver's own I/O, and the answers of different loaders.
 */
export class Arrivals implements Observer {
  count = 0;
  /** By instance, and then by whoever would have had that instance to themselves. */
  #arrivals = new WeakMap<object, Map<unknown, ByCause>>();
  /** On how many operations' own contexts each DataLoader was found. */
  readonly #contexts = new WeakMap<object, number>();
  /** The loader that has answered last, unless an operation has started since. */
  #answered: string | undefined = undefined;

  onContext(loaders: ReadonlyMap<object, unknown>): void {
    this.#answered = undefined;
    for (const loader of loaders.keys()) this.#contexts.set(loader, (this.#contexts.get(loader) ?? 0) + 1);
  }

  onBatch({ loader }: BatchRecord): void {
    this.#answered = loader;
  }

  onLoad(
    loader: ObservedLoader,
    isCacheHit: boolean,
    call: ObservedCall | undefined,
    awaited: { readonly batch: Batch } | undefined,
  ): void {
    if (awaited === undefined) return;
    const { batch } = awaited;
    const instance = loader.loader ?? loader;
    const user = this.#isSharedByPlugin(loader) && call?.owner.operation ? call.owner : undefined;
    const byUser = this.#arrivals.get(instance) ?? new Map<unknown, ByCause>();
    // A hit would have been a call only for an operation that has yet to put anything in a cache of its own.
    if (isCacheHit && (user === undefined || byUser.has(user))) return;
    const byCause = byUser.get(user) ?? (new Map() as ByCause);
    this.#arrivals.set(instance, byUser.set(user, byCause));

    // A DataLoader's own scheduler may gather the keys of several events, with the plugin or without.
    const hasWaited = batch.heldSince !== undefined || loader.timing !== undefined;
    const hasJoined = !hasWaited && byCause.get(LATEST) === awaited;
    const turns = call?.site?.coordinator.turns;
    const cause = (turns?.isInternal ? this.#answered : undefined) ?? turns?.current ?? batch.turn;
    const earlier = byCause.get(cause)?.batch;
    const isApart =
      earlier === undefined || (earlier !== batch && (earlier.isFull || earlier.answeredIn !== undefined));
    if (isApart && !hasJoined) this.count++;
    byCause.set(cause, awaited).set(LATEST, awaited);
  }

  clear(): void {
    this.count = 0;
    this.#arrivals = new WeakMap();
  }

  #isSharedByPlugin({ loader, partition }: ObservedLoader): boolean {
    return (
      loader === undefined || partition.members?.has(loader) === true || this.#contexts.get(loader) === 1
    );
  }
}

/** Stands for any cause. */
const LATEST = Symbol('latest');
