import { Gains } from './gains.js';
import type { Observer } from './observer.js';
import { inLoadOrder, withoutOvertaking } from './overtaking.js';
import type { Durations, Queueing } from './queueing.js';
import { type Decide, type Hold, NO_HOLDS, type Strategy } from './strategy.js';
import { Timers } from './timers.js';
import { Turns } from './turns.js';
import { type WaitedFor, Waits } from './waits.js';
import { type Batch, type BatchReason, Phase, type Work } from './work.js';

const NEVER = Number.POSITIVE_INFINITY;
/** Every turn weighs each held batch against all pending work, so a longer queue leaves. */
const MAX_HELD = 64;
const FOR_OPERATIONS: Hold = { by: 'operation' };

/**
 * Decides when the loaders of one request dispatch.
 *
 * At the end of each turn in which something happened, it asks the strategy which queued batches stay. While
 * any does, one timer runs, and that timer is why nothing hangs.
 */
export class Coordinator {
  observers: readonly Observer[] | undefined = undefined;
  /** Whether an observer looks for findings, and so needs the field of every load and the time of every turn. */
  isDiagnosed = false;
  /** Called whenever a turn ends with nothing queued or running. */
  onIdle: (() => void) | undefined = undefined;
  readonly running = new Set<Work>();
  readonly turns: Turns;
  readonly gains = new Gains();
  /** How many calls have started or resumed in this turn, and are still running. */
  justStarted = 0;
  /** How many loads its operations have made for which no field was known. */
  untracedLoads = 0;
  /** Once it aborts, nothing is held and queued keys fail unsent. */
  signal: AbortSignal | undefined = undefined;

  readonly #decide: Decide;
  readonly #lateOperations: WaitedFor;
  #queue: Batch[] = [];
  #holds = NO_HOLDS;
  /** The phase of the operation that has got least far. */
  #earliestPhase: Phase = Phase.executing;
  #waitsForOperations = true;
  #waves = 0;
  /** How many of its batch functions have yet to answer. */
  #calls = 0;
  #timers: Timers | undefined;
  #waits: Waits | undefined;
  #timer: { at: number; cancel(): void } | undefined;
  /** The time that the timer was set for, when it has just fired. */
  #reached = -NEVER;

  constructor(
    readonly strategy: Strategy,
    readonly maxWaitMs: number,
    /** The server's, where the strategy is timed. */
    private readonly queueing: Queueing | undefined,
    lateOperations: WaitedFor,
    /** Whether the loads that one resolver awaits at once must keep their order. */
    private readonly keepsOrder: boolean,
  ) {
    this.#lateOperations = lateOperations;
    this.#decide = strategy.begin();
    this.turns = new Turns(
      strategy.timed,
      () => this.#endTurn(),
      () => this.justStarted > 0,
    );
  }

  get timers(): Timers {
    this.#timers ??= new Timers(this.signal);
    return this.#timers;
  }

  get waits(): Waits {
    this.#waits ??= new Waits(this.maxWaitMs);
    return this.#waits;
  }

  observe(more: readonly Observer[]): void {
    this.observers = this.observers === undefined ? more : [...this.observers, ...more];
    this.isDiagnosed ||= more.some(({ onOwnIo }) => onOwnIo !== undefined);
    this.turns.isTimed ||= this.isDiagnosed;
  }

  dropKeysOn(signal: AbortSignal | undefined): void {
    this.signal = signal;
    this.#timers = undefined;
  }

  /** Says how far the slowest of the request's operations has got. */
  expectOperations(earliestPhase: Phase): void {
    this.#earliestPhase = earliestPhase;
    if (!this.#waitsForOperations) this.#waits?.noteWaking(this.#lateOperations, Number.NaN);
    if (this.#queue.length > 0) this.turns.touch();
  }

  /** Queues a new batch for a coming wave. */
  hold(batch: Batch): void {
    this.#queue.push(batch);
    this.#waits?.noteOpened(batch);
    this.gains.noteOpened(batch, !this.turns.isInternal);
    this.turns.touch();
  }

  /** Sends batches as one wave. */
  release(batches: readonly Batch[], reasonFor: (batch: Batch) => BatchReason): void {
    const wave = ++this.#waves;
    this.turns.touch();
    for (const batch of batches) {
      batch.sent = true;
      this.gains.noteSent(batch);
      const reason = reasonFor(batch);
      for (const part of batch.parts) part.send(reason, wave);
    }
  }

  /** A batch function is being called. Gives the server's level of load, where that is measured. */
  beginCall(): number | undefined {
    if (this.queueing === undefined) return undefined;
    this.queueing.calls++;
    return this.queueing.levelFor(++this.#calls);
  }

  /** That function has answered. Without `durations`, its time says nothing about a queue. */
  endCall(level: number, ms: number, durations: Durations | undefined): void {
    const queueing = this.queueing as Queueing;
    if (this.#calls === 0) return;
    queueing.calls--;
    this.#calls--;
    if (durations !== undefined) queueing.noteCall(level, ms, durations);
  }

  /** Values of a batch have arrived. */
  noteAnswer(batch: Batch): void {
    batch.answeredIn = this.turns.current;
    this.#waits?.noteAnswer();
    this.turns.touchInternally();
  }

  /** Judges the waits so far, unless an operation has yet to start. */
  judgeWaits(): void {
    if (this.#earliestPhase < Phase.executing) return;
    this.#waits?.end();
    this.#waits = undefined;
  }

  /** Its operations have ended. A call that never answers would otherwise count as load for good. */
  forgetCalls(): void {
    if (this.queueing !== undefined) this.queueing.calls -= this.#calls;
    this.#calls = 0;
  }

  #endTurn(): void {
    this.justStarted = 0;
    const reached = this.#reached;
    this.#reached = -NEVER;
    const queue = this.#queue;
    if (queue.length === 0) {
      if (this.onIdle !== undefined && this.#isIdle()) this.onIdle();
      return;
    }

    const before = this.#holds;
    const isDue = (batch: Batch): boolean =>
      (before.get(batch)?.until ?? NEVER) <= Math.max(reached, this.turns.now);
    let holds = this.#chooseHolds(queue);
    const mustLeave = (batch: Batch): boolean => batch.isUrgent || batch.isFull || isDue(batch);
    if (holds.size > 0 && queue.some(mustLeave))
      holds = new Map([...holds].filter(([batch]) => !mustLeave(batch)));
    if (holds.size > 0 && this.keepsOrder) holds = withoutOvertaking(queue, holds);
    const straggler = holds.size > 0 ? this.#giveUp(holds, reached) : undefined;
    this.#holds = straggler === undefined ? holds : NO_HOLDS;
    this.#queue = this.#holds.size === 0 ? [] : queue.filter((batch) => holds.has(batch));
    const wave = this.#holds.size === 0 ? queue : queue.filter((batch) => !holds.has(batch));
    this.#setTimer();
    if (wave.length === 0) return;

    for (const batch of wave) this.#waits?.noteSent(batch);
    this.turns.touchInternally();
    this.release(inLoadOrder(wave), (batch) => {
      if (batch.isFull) return 'full';
      return straggler ?? (isDue(batch) ? 'deadline' : this.strategy.reason);
    });
  }

  #chooseHolds(queue: readonly Batch[]): ReadonlyMap<Batch, Hold> {
    if (this.signal?.aborted) return NO_HOLDS;
    if (this.#waitsForOperations && this.#earliestPhase < Phase.executing) {
      // A batch waits only for operations that have not got as far as the ones that filled it. An operation that is
      // further on may be waiting for this batch, and both would stall.
      const held = queue.filter(
        (batch) =>
          batch.phase > this.#earliestPhase &&
          !batch.loader.isPerOperation &&
          this.waits.ask(this.#lateOperations, batch),
      );
      return new Map(held.map((batch) => [batch, FOR_OPERATIONS]));
    }
    if (queue.length > MAX_HELD) return NO_HOLDS;
    const { running, maxWaitMs, turns } = this;
    return this.#decide({
      queue,
      running,
      held: this.#holds,
      maxWaitMs,
      now: turns.now,
      callsQueue: this.queueing?.queuesAt(this.queueing.levelFor(this.#calls)) ?? false,
    });
  }

  /** Once a batch has been held for `maxWaitMs`, all go, and what is running holds nothing more. */
  #giveUp(holds: ReadonlyMap<Batch, Hold>, reached: number): BatchReason | undefined {
    const hasRunOut = (batch: Batch): boolean =>
      this.maxWaitMs === 0 || (batch.heldSince ?? NEVER) + this.maxWaitMs <= reached;
    const expired = this.#queue.filter((batch) => holds.has(batch) && hasRunOut(batch));
    const hold = expired[0] && holds.get(expired[0]);
    if (hold === undefined) return undefined;
    if (this.maxWaitMs > 0) for (const batch of expired) this.#blame(batch, hold);
    this.#waitsForOperations = false;
    for (const work of this.running) work.dismiss();
    return `maxWait:${hold.by}`;
  }

  #blame(batch: Batch, { by }: Hold): void {
    const stragglers =
      by === 'operation'
        ? [this.#lateOperations]
        : [...this.running].filter((work) => this.strategy.waitsFor(work, batch));
    this.#waits?.noteSent(batch, new Set(stragglers));
  }

  /** Keeps one timer running, for the earliest moment at which a held batch must leave. */
  #setTimer(): void {
    let at = NEVER;
    const now = this.#queue.length > 0 && this.maxWaitMs < NEVER ? performance.now() : NEVER;
    for (const batch of this.#queue) {
      if (batch.heldSince === undefined) {
        batch.heldSince = now;
        batch.keysWhenHeld = batch.keyCount;
      }
      batch.heldFor = this.#holds.get(batch)?.by;
      at = Math.min(at, batch.heldSince + this.maxWaitMs, this.#holds.get(batch)?.until ?? NEVER);
    }
    // One that fires too early only leads to another decision, which costs less than a new timer for each wave.
    if (at < NEVER && (this.#timer?.at ?? NEVER) <= at) return;
    this.#timer?.cancel();
    this.#timer = undefined;
    if (at === NEVER) return;
    const fire = (): void => {
      this.#timer = undefined;
      this.#reached = at;
      this.turns.touch();
    };
    this.#timer = { at, cancel: this.timers.start(at - now, fire) };
  }

  #isIdle(): boolean {
    for (const work of this.running) if (!work.dismissed) return false;
    return true;
  }
}
