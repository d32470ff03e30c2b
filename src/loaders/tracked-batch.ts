import { AsyncResource } from 'node:async_hooks';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import type { Outlook } from '../dispatch/outlook.js';
import { Batch, type BatchReason } from '../dispatch/work.js';
import { BatchSite } from '../tracking/batch-site.js';
import { type AwaitedBatch, Call } from '../tracking/call.js';
import { Cohort } from '../tracking/cohort.js';
import { runWithin } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import { type BatchOwner, isBatch, Owners, operationsBehind } from './owners.js';
import type { BatchReport, BatchSetup } from './setup.js';

/** A batch of any kind of loader, as the coordinator, the calls that load from it and observers see it. */
export abstract class TrackedBatch<Setup extends BatchSetup = BatchSetup>
  extends Batch
  implements AwaitedBatch, BatchOwner
{
  readonly blocked: Call[] = [];
  readonly owners = new Owners();
  /** Where its function's own loads are made. */
  partition: Partition;
  innerBatchFailed = false;
  /** Whether it has been handed to whoever will send it. */
  isOpen = false;
  /** Present only while something observes. */
  record: BatchRecord | undefined = undefined;
  openedAt: number;
  reason: BatchReason = 'exhausted';
  wave = 0;
  readonly coordinator: Coordinator;
  /** The async-local state of the first load, whatever happens to release the batch. */
  #resource: AsyncResource | undefined = new AsyncResource('BatchDispatch');
  /** The call of its function. */
  #call: Call | undefined = undefined;
  #promises = 0;
  /** How busy the server was when its function was called, where that is measured. */
  #loadLevel: number | undefined = undefined;
  #sentAt = 0;
  #report: BatchReport | undefined;
  #observers: readonly Observer[] | undefined;

  constructor(
    protected readonly setup: Setup,
    level: number,
  ) {
    const { coordinator } = setup.partition.request;
    super(setup.profile, level, coordinator.turns.current);
    const report = setup.reportAs?.();
    this.coordinator = coordinator;
    this.partition = setup.partition;
    this.#report = report;
    this.#observers = (report ?? coordinator).observers;
    this.openedAt = report?.openedAt ?? ((this.#observers ?? coordinator.observers) ? performance.now() : 0);
  }

  /** Hands it to whoever will send it. One that keeps its own time is in flight, to the others, from now on. */
  open(): this {
    const { timing } = this.setup;
    if (this.isOpen) return this;
    this.isOpen = true;
    if (timing === undefined) {
      this.coordinator.hold(this);
    } else {
      this.#beginCall(false).awaits();
      timing.opened(this);
    }
    return this;
  }

  /** Makes it a second try for `failed`, with the same waiters and observers. */
  standInFor(failed: TrackedBatch): void {
    for (const [waiter, since] of failed.waiters) this.waiters.set(waiter, since);
    this.isUrgent = failed.isUrgent;
    this.partition = failed.partition;
    if (failed.hasUnknownWaiter) this.noteUnknownWaiter(failed.phase);
    this.hasNestedKeys = failed.hasNestedKeys;
    this.#observers = failed.#observers;
    this.#report = { observers: failed.#observers, wave: failed.#report?.wave };
    this.openedAt = this.#observers === undefined ? 0 : performance.now();
  }

  get keyCount(): number {
    return this.owners.keyCount;
  }

  get isFull(): boolean {
    return this.owners.keyCount === this.setup.maxBatchSize;
  }

  get isShared(): boolean {
    return !this.setup.profile.isPerOperation;
  }

  isReachedBy(other: object): boolean {
    const { partition } = this.setup;
    const owner = other as Owner;
    if (!partition.isShared || (this.isShared && owner.partition === partition)) return true;
    const own = operationsBehind(this);
    return operationsBehind(owner).some((operation) => own.includes(operation));
  }

  call(): Outlook {
    return this.setup.profile.call();
  }

  send(reason: BatchReason, wave: number): void {
    this.reason = reason;
    this.wave = wave;
    const resource = this.#resource;
    this.dropAsyncState();
    if (resource === undefined) this.dispatch();
    else resource.runInAsyncScope(this.dispatch, this);
  }

  protected dropAsyncState(): void {
    this.#resource = undefined;
  }

  /** Must not throw, and must end in `settle`. */
  protected abstract dispatch(): void;

  /** Calls the batch function, as the owner of its loads and in sight of observers. */
  protected run(keys: readonly unknown[], fn: () => unknown): unknown {
    const observed = this.#observers === undefined ? fn : this.#observe(this.#observers, keys, fn);
    this.#loadLevel = this.coordinator.beginCall();
    this.#sentAt = this.coordinator.turns.now;
    if (this.#call !== undefined) return runWithin(this.#call, observed);
    const call = this.#beginCall(true);
    const result = runWithin(call, observed);
    call.awaits();
    return result;
  }

  #beginCall(startsWithWave: boolean): Call {
    const { partition, name, profile } = this.setup;
    this.#call = new Call(
      this,
      new Cohort(new BatchSite(partition.request, name, profile, this, startsWithWave), 0),
    );
    return this.#call;
  }

  /** What its function leaves running, such as a socket, keeps the call. So the call must let go of the batch. */
  #endCall(): void {
    const call = this.#call;
    if (call?.owner !== this) return;
    const { coordinator } = this;
    // The time of a function that loads from other loaders includes their holds.
    const durations =
      this.setup.profile.stage(0).loaders.size === 0 ? this.setup.profile.durations : undefined;
    if (this.#loadLevel !== undefined)
      coordinator.endCall(this.#loadLevel, coordinator.turns.now - this.#sentAt, durations);
    call.end();
    const first = this.owners.of(0);
    const { id } = this.setup.partition.request;
    const heir = isBatch(first) ? operationsBehind(first)[0] : first;
    // A global loader's function runs outside the requests that it serves.
    call.owner = heir?.partition?.request.id === id ? heir : id;
  }

  /** Keeps the batch in flight until a value that is a promise has settled. */
  protected await(value: PromiseLike<unknown>): Promise<unknown> {
    const promise = Promise.resolve(value);
    const arrived = (): void => (--this.#promises === 0 ? this.settle() : this.progress());
    this.#promises++;
    promise.then(arrived, () => {
      if (this.record) this.record.failedKeys++;
      arrived();
    });
    return promise;
  }

  /** Some of its values have arrived. */
  protected progress(): void {
    const { turns } = this.coordinator;
    this.answeredIn = turns.current;
    turns.touchInternally();
  }

  /** All of its values have arrived, or it has failed. */
  protected settle(): void {
    // Its end comes first, as it is the batch's own I/O that began this turn.
    this.#endCall();
    this.progress();
    for (const call of this.blocked) call.resume();
    this.blocked.length = 0;
    this.waiters.clear();
    this.setup.timing?.settled?.(this);
    this.report();
  }

  /** The call of its function is over, even if second tries are still to answer its loads. */
  protected report(): void {
    const { record } = this;
    this.#endCall();
    if (record === undefined) return;
    this.record = undefined;
    record.durationMs = performance.now() - record.startedAt;
    for (const observer of this.#observers ?? []) observer.onBatch?.(record);
  }

  #observe(observers: readonly Observer[], keys: readonly unknown[], call: () => unknown): () => unknown {
    const startedAt = performance.now();
    const record: BatchRecord = {
      loader: this.setup.name,
      keys,
      wave: this.#report?.wave ?? this.wave,
      reason: this.#report?.reason ?? this.reason,
      heldFor: this.heldFor,
      origins: () => ({
        callers: [...this.waiters.keys()].map(({ name }) => name),
        owners: operationsBehind(this),
      }),
      waitedMs: startedAt - this.openedAt,
      startedAt,
      durationMs: 0,
      failedKeys: 0,
      unmatchedRows: 0,
    };
    this.record = record;
    return observers.reduce<() => unknown>(
      (inner, observer) => (observer.aroundBatch ? () => observer.aroundBatch?.(record, inner) : inner),
      call,
    );
  }
}
