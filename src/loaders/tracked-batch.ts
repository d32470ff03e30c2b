import { AsyncResource } from 'node:async_hooks';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import type { Outlook } from '../dispatch/outlook.js';
import { Batch, type BatchReason } from '../dispatch/work.js';
import type { AwaitedBatch, Owner } from '../tracking/owner.js';
import type { BatchReport, BatchSetup } from './setup.js';

/** Tells observers, the owner and the batch of one load. Without a batch, its value is there already. */
export function noteLoad(
  { name, profile, host }: BatchSetup,
  owner: Owner | undefined,
  batch: AwaitedBatch | undefined,
  isCacheHit: boolean,
  needsKey: boolean,
): void {
  const { observers, turns } = host.activity.coordinator;
  if (observers !== undefined) for (const observer of observers) observer.onLoad?.(name, isCacheHit);
  owner?.loaded(profile, batch, needsKey);
  if (batch === undefined) return;
  batch.loads++;
  if (owner !== undefined) return;
  batch.hasUnownedKeys = true;
  turns.touch();
}

/** The level whose batch a load joins. */
export function levelOfLoad({ timing }: BatchSetup, owner: Owner | undefined): number {
  return timing === undefined ? (owner?.site?.level ?? 1) : 1;
}

/** A batch of any kind of loader, as the coordinator, the owners of its loads and observers see it. */
export abstract class TrackedBatch<Setup extends BatchSetup = BatchSetup>
  extends Batch
  implements AwaitedBatch
{
  readonly blocked: Owner[] = [];
  /** Present only while something observes. */
  record: BatchRecord | undefined = undefined;
  openedAt: number;
  reason: BatchReason = 'exhausted';
  wave = 0;
  protected readonly coordinator: Coordinator;
  /** The async-local state of the first load, whatever happens to release the batch. */
  #resource: AsyncResource | undefined = new AsyncResource('BatchDispatch');
  /** The owner of the loads that its function makes. */
  #owner: Owner | undefined = undefined;
  #promises = 0;
  #isOpen = false;
  #report: BatchReport | undefined;
  #observers: readonly Observer[] | undefined;

  constructor(
    protected readonly setup: Setup,
    level: number,
  ) {
    const { coordinator } = setup.host.activity;
    super(setup.profile, level, coordinator.turns.current);
    const report = setup.reportAs?.();
    this.coordinator = coordinator;
    this.#report = report;
    this.#observers = (report ?? coordinator).observers;
    this.openedAt = report?.openedAt ?? ((this.#observers ?? coordinator.observers) ? performance.now() : 0);
  }

  /** Hands it to whoever will send it. One that keeps its own time is in flight, to the others, from now on. */
  open(): this {
    const { timing, host, profile } = this.setup;
    if (this.#isOpen) return this;
    this.#isOpen = true;
    if (timing === undefined) {
      this.coordinator.hold(this);
    } else {
      this.#owner = host.activity.ownerFor(this, profile, host, false);
      this.#owner.awaits();
      timing.opened(this);
    }
    return this;
  }

  abstract get asker(): object | undefined;

  /** Makes it a second try for `failed`, with the same waiters and observers. */
  standInFor(failed: TrackedBatch): void {
    for (const [waiter, since] of failed.waiters) this.waiters.set(waiter, since);
    this.isUrgent = failed.isUrgent;
    this.#observers = failed.#observers;
    this.#report = { observers: failed.#observers, wave: failed.#report?.wave };
    this.openedAt = this.#observers === undefined ? 0 : performance.now();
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
    const { host, profile } = this.setup;
    const call = this.#observers === undefined ? fn : this.#observe(this.#observers, keys, fn);
    if (this.#owner !== undefined) return host.activity.runAs(this.#owner, call);
    const owner = host.activity.ownerFor(this, profile, host, true);
    this.#owner = owner;
    const result = host.activity.runAs(owner, call);
    owner.awaits();
    return result;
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
    this.#owner?.end();
    this.progress();
    for (const owner of this.blocked) owner.resume();
    this.blocked.length = 0;
    this.waiters.clear();
    this.setup.timing?.settled?.(this);
    this.report();
  }

  /** The call of its function is over, even if second tries are still to answer its loads. */
  protected report(): void {
    const { record } = this;
    this.#owner?.end();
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
