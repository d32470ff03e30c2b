import { Activity } from './activity.js';
import { LateLoad } from './late-load.js';
import type { Observer } from './observer.js';
import type { Strategy } from './strategy.js';
import { Timers } from './timers.js';
import { type Batch, type BatchReason, Wait, Work, type WorkKind } from './work.js';

/** The level of code that runs after an `await`, when no resolver or batch function is on the stack. */
export const LATE = 0;

const resolved = Promise.resolve();

/**
 * Decides when loaders dispatch.
 *
 * Every event that could free a batch asks for a decision, which is made once the microtasks have drained.
 * A batch that stays held has one timer behind it, and that timer is why nothing hangs.
 */
export class Coordinator {
  observers: readonly Observer[] | undefined = undefined;
  /** Called whenever a turn ends with nothing queued or running. */
  onIdle: (() => void) | undefined = undefined;
  /** Whether a load of unknown origin could come from `@defer` or `@stream` work. */
  hasDeferredWork = false;
  /** The level of the function on the stack. */
  level = LATE;
  /** The batches that the function last run by `call` loaded from. */
  loadedFrom: readonly Batch[] | undefined = undefined;
  /** The promise last handed out by a loader. A resolver that returns it needs no tracking. */
  lastLoad: unknown = undefined;

  readonly #activity = new Activity();
  #queue: Batch[] = [];
  #loading: readonly Batch[] | undefined;
  #lateWait: Wait | undefined;
  #absentOperations = 0;
  #waves = 0;
  #lastLevel = 1;
  /** Whether this turn began with an operation, a wave or a batch's answer rather than with outside work. */
  #ownTurn = false;
  #scheduled = false;
  #timers: Timers | undefined;
  #deadline: { batch: Batch; cancel(): void } | undefined;

  constructor(
    readonly strategy: Strategy,
    private readonly maxWaitMs: number,
    /** Once it aborts, nothing is held and queued keys fail unsent. */
    readonly signal?: AbortSignal,
  ) {}

  get timers(): Timers {
    this.#timers ??= new Timers(this.signal);
    return this.#timers;
  }

  // Operations

  expectOperations(count: number): void {
    this.#absentOperations = count;
  }

  /** An expected operation has reached the plugin, or has ended without doing so. */
  operationArrived(): void {
    if (this.#absentOperations > 0) this.#absentOperations--;
    this.#reconsider();
  }

  /** Marks the keys of this turn as not following outside work. */
  beginOwnTurn(): void {
    this.#ownTurn = true;
  }

  // Resolvers and batch functions

  /** Runs `fn` so that its loads are attributed to `level`, and leaves their batches in `loadedFrom`. */
  call<A, B, C, D>(level: number, fn: (a: A, b: B, c: C, d: D) => unknown, a: A, b: B, c: C, d: D): unknown {
    const outerLevel = this.level;
    const outerLoading = this.#loading;
    this.level = level;
    this.#loading = undefined;
    try {
      return fn(a, b, c, d);
    } finally {
      this.loadedFrom = this.#loading;
      this.level = outerLevel;
      this.#loading = outerLoading;
    }
  }

  /** Counts an operation as starting until it is passed to `end`. */
  startOperation(): Work {
    const work = new Work('operation', 1, true);
    this.#activity.start(work);
    return work;
  }

  /** Counts a resolver's promise as pending until it is passed to `end`. */
  track(work: Work, wait?: Wait, startedAt?: number): void {
    this.#activity.start(work, wait, startedAt);
    this.#schedule();
  }

  end(work: Work): void {
    if (this.observers !== undefined && work.kind === 'outsideWork') {
      if (work.wait === undefined || work.wait.madeAt !== undefined) this.#noteOutsideWork(work);
      this.#schedule();
    }
    this.#activity.end(work);
    this.#reconsider();
  }

  // Loaders

  lateLevel(): number {
    return this.#activity.lateLevel() ?? this.#lastLevel;
  }

  /** Queues a new batch for a coming wave. */
  hold(batch: Batch): void {
    this.#queue.push(batch);
  }

  /** Takes note of a new batch that keeps its own time. To the others it is in flight from now on. */
  watch(batch: Batch): void {
    this.#activity.running.batch.add(batch);
  }

  /** The load being made depends on `batch`, which has not settled. */
  loadFrom(batch: Batch): void {
    if (!this.#ownTurn) batch.followsOutsideWork = true;
    if (this.level === LATE) {
      batch.hasLateKeys = true;
      if (!this.hasDeferredWork) batch.leadsOn = true;
      this.#lateWait ??= this.#activity.lateWait();
      this.#lateWait.add(batch);
    } else if (this.#loading === undefined) {
      this.#loading = batch.alone;
    } else if (this.#loading.at(-1) !== batch) {
      if (this.#loading.length === 1) this.#loading = [...this.#loading];
      (this.#loading as Batch[]).push(batch);
    }
    this.#schedule();
  }

  /** Completes one call of a loader, and returns the promise that its caller gets. */
  handOut<T>(promise: Promise<T>): Promise<T> {
    const wait = this.#lateWait;
    if (wait === undefined || this.level !== LATE) {
      this.lastLoad = promise;
      return promise;
    }
    this.#lateWait = undefined;
    return new LateLoad(promise, this.#activity, wait);
  }

  /** Sends batches as one wave. */
  release(batches: readonly Batch[], reason: BatchReason): void {
    const wave = ++this.#waves;
    for (const batch of batches) {
      batch.sent = true;
      batch.send(reason, wave);
    }
    this.#schedule();
  }

  /** Runs a batch function. While it waits on other loaders it is no reason to hold them. */
  run(batch: Batch, fn: () => unknown): unknown {
    const result = this.call(batch.level, fn, undefined, undefined, undefined, undefined);
    const nested = this.loadedFrom;
    if (nested !== undefined && (batch.leadsOn || !this.hasDeferredWork)) {
      for (const inner of nested) inner.leadsOn = true;
    }
    this.#activity.start(batch, Wait.on(nested));
    return result;
  }

  /** Some of a batch's values have arrived. */
  progress(): void {
    this.#ownTurn = true;
    this.#schedule();
  }

  settle(batch: Batch): void {
    this.#activity.settle(batch);
    this.progress();
  }

  // Deciding

  #reconsider(): void {
    if (this.#queue.length > 0 || this.onIdle !== undefined) this.#schedule();
  }

  /** A tick queued from a microtask runs after all microtasks, including those that are yet to be queued. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    resolved.then(this.#afterMicrotasks);
  }

  readonly #afterMicrotasks = (): void => process.nextTick(this.#decide, false);

  readonly #decide = (expired: boolean): void => {
    if (!expired) this.#scheduled = false;
    this.#activity.endTurn(this.observers && ((work) => this.#noteOutsideWork(work)));
    this.#ownTurn = false;
    const queue = this.#queue;
    if (queue.length === 0) {
      if (this.#activity.idle) this.onIdle?.();
      return;
    }

    const heldBy = this.#holds(queue);
    const straggler = expired || this.maxWaitMs === 0 ? heldBy(queue[0] as Batch) : undefined;
    let wave = queue;
    this.#queue = [];
    if (straggler !== undefined) {
      this.#absentOperations = 0;
      this.#activity.dismissRunning();
    } else {
      wave = [];
      for (const batch of queue) (heldBy(batch) === undefined ? wave : this.#queue).push(batch);
    }
    this.#boundWait();
    if (wave.length === 0) return;
    this.#ownTurn = true;
    this.#lastLevel = (wave[0] as Batch).level;
    this.release(wave, straggler === undefined ? this.strategy.reason : `maxWait:${straggler}`);
  };

  #holds(queue: readonly Batch[]): (batch: Batch) => WorkKind | undefined {
    const { running } = this.#activity;
    if (this.signal?.aborted) return () => undefined;
    if (this.#absentOperations > 0 || running.operation.size > 0) return () => 'operation';
    return this.strategy.holds(queue, running);
  }

  /** Keeps one timer running, for the batch that has been held longest. */
  #boundWait(): void {
    const oldest = this.#queue[0];
    if (oldest !== this.#deadline?.batch) {
      this.#deadline?.cancel();
      this.#deadline = undefined;
    }
    if (oldest === undefined || this.maxWaitMs === Number.POSITIVE_INFINITY) return;
    const now = performance.now();
    for (const batch of this.#queue) batch.heldSince ??= now;
    this.#deadline ??= {
      batch: oldest,
      cancel: this.timers.start((oldest.heldSince ?? now) + this.maxWaitMs - now, () => this.#decide(true)),
    };
  }

  #noteOutsideWork(work: Work): void {
    const { turn } = this.#activity;
    if (this.#ownTurn || work.kind !== 'outsideWork' || work.turn === turn) return;
    for (const observer of this.observers ?? []) observer.onOutsideWork?.(work.field, turn);
  }
}
