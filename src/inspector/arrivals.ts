import type { Caller, ObservedLoader, Observer } from '../dispatch/observer.js';
import type { Batch } from '../dispatch/work.js';

interface Arrival {
  readonly batch: Batch;
  readonly turn: number;
}

/**
 * Counts the calls that a request would at least have made without the plugin. DataLoader makes one for each tick in
 * which keys arrive, and for each operation if each has its own instance. Without the plugin keys drift further apart
 * at each level, and one operation's cache does not serve another, so the true number is often higher.
 */
export class Arrivals implements Observer {
  count = 0;
  /** By instance, and then by whoever would have had that instance to themselves. */
  #latest = new WeakMap<object, Map<unknown, Arrival>>();
  /** On how many operations' own contexts each DataLoader was found. */
  readonly #contexts = new WeakMap<object, number>();

  onContext(loaders: ReadonlyMap<object, unknown>): void {
    for (const loader of loaders.keys()) this.#contexts.set(loader, (this.#contexts.get(loader) ?? 0) + 1);
  }

  onLoad(
    loader: ObservedLoader,
    isCacheHit: boolean,
    call: Caller | undefined,
    batch: Batch | undefined,
  ): void {
    if (batch === undefined) return;
    const instance = loader.loader ?? loader;
    const user = this.#isSharedByPlugin(loader) && call?.owner.operation ? call.owner : undefined;
    const byUser = this.#latest.get(instance) ?? new Map<unknown, Arrival>();
    const latest = byUser.get(user);
    // A hit would have been a call only for an operation that has yet to put anything in a cache of its own.
    if (isCacheHit && (latest !== undefined || user === undefined)) return;
    const turn = call?.site?.coordinator.turns.current ?? batch.turn;
    // A DataLoader's own scheduler may gather the keys of several ticks, with the plugin or without.
    const hasWaited = batch.heldSince !== undefined || loader.timing !== undefined;
    const isApart = latest?.batch === batch ? hasWaited && turn !== latest.turn : this.#isApart(latest, turn);
    if (isApart) this.count++;
    this.#latest.set(instance, byUser.set(user, { batch, turn }));
  }

  clear(): void {
    this.count = 0;
    this.#latest = new WeakMap();
  }

  /** A key that follows a full batch takes another call. One that only its level keeps apart does not. */
  #isApart(latest: Arrival | undefined, turn: number): boolean {
    return latest === undefined || latest.turn !== turn || latest.batch.isFull;
  }

  #isSharedByPlugin({ loader, partition }: ObservedLoader): boolean {
    return (
      loader === undefined || partition.members?.has(loader) === true || this.#contexts.get(loader) === 1
    );
  }
}
