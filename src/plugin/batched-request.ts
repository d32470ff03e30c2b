import type { Observer } from '../dispatch/observer.js';
import { Phase } from '../dispatch/work.js';
import { Partition } from '../tracking/partition.js';
import { RequestState } from '../tracking/request.js';
import type { Settings } from './options.js';
import { RequestObservers } from './request-observers.js';

/** The queries of a request with several operations. Its first keys wait until each executes or has left. */
export class BatchedRequest extends RequestState {
  /** What observers are to be told as each query executes. Those of the report do not exist before that. */
  readonly notes: ((observer: Observer) => void)[] = [];
  /** How many operations are in each phase. */
  readonly #counts: [number, number, number];
  readonly #partitions = new Map<unknown, Partition>();
  #afterBuilding: (() => void)[] = [];

  constructor(
    override readonly settings: Settings,
    signal: AbortSignal | undefined,
    operations: number,
    readonly observers = RequestObservers.of(settings.observers),
  ) {
    super(settings, signal, undefined, observers?.list);
    if (observers !== undefined) this.afterBuilding(observers.retain());
    this.setType('query');
    this.#counts = [operations, 0, 0];
    this.coordinator.expectOperations(Phase.building);
  }

  /** The partition of all queries with this key. */
  partition(key: unknown, context: object): Partition {
    const partition = this.#partitions.get(key) ?? new Partition(this, context, true);
    this.#partitions.set(key, partition);
    return partition;
  }

  /** One operation has got further. One that has ended, or goes its own way, counts as executing. */
  advance(from: Phase, to: Phase): void {
    const counts = this.#counts;
    counts[from]--;
    counts[to]++;
    this.coordinator.expectOperations(counts.findIndex((count) => count > 0) as Phase);
    if (counts[Phase.building] === 0) for (const callback of this.#afterBuilding.splice(0)) callback();
  }

  /** Has `callback` called once no operation is left whose context has yet to be built. */
  afterBuilding(callback: () => void): void {
    this.#afterBuilding.push(callback);
  }
}
