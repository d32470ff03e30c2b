import { Slots, type Ticket } from '../queue/slots.js';
import { afterMicrotasks } from '../support/runtime.js';
import type { Coordinator } from './coordinator.js';
import { ImmediateTiming, type Timing } from './timing.js';
import type { Batch, BatchReason } from './work.js';

/** Lets a loader dispatch by its number of calls instead of with its request's waves. */
export interface CapacityPolicy {
  /** `'sozu'` starts counting again after each batch. `'standard'` batches only the first group of calls. */
  policy: 'standard' | 'sozu';
  /** The number of calls that releases a batch. `loadMany` is one call, whatever its length. */
  capacity: number;
  /**
   * The longest that a group waits, from its first call.
   * @default 6
   */
  timeoutMs?: number;
}

/** Lets a loader send at once while it is idle, and gather keys while it is busy. */
export interface IdlePolicy {
  policy: 'whenIdle';
  /**
   * Keys leave at the end of the turn while fewer calls than this are in flight.
   * @default 2
   */
  concurrency?: number;
  /**
   * Otherwise they gather until a call returns, or for this long.
   * @default 6
   */
  timeoutMs?: number;
  /** Only the other policies have one. */
  capacity?: undefined;
}

export type DispatchPolicy = CapacityPolicy | IdlePolicy;

const TIMEOUT_MS = 6;
/** A timer that is this much overdue is taken to be lost. */
const LOST_AFTER_MS = 10;

/** What the option `batchScheduleFn` stands for. */
interface OwnPolicy {
  readonly policy: 'own';
  readonly schedule: (callback: () => void) => void;
}

export function timingFor(coordinator: Coordinator, policy: DispatchPolicy | OwnPolicy): Timing {
  if (policy.policy === 'own') return new OwnTiming(coordinator, policy.schedule);
  return policy.policy === 'whenIdle'
    ? new IdleTiming(coordinator, policy)
    : new CapacityTiming(coordinator, policy);
}

class OwnTiming extends ImmediateTiming {
  readonly #scheduled = new WeakSet<Batch>();

  constructor(
    coordinator: Coordinator,
    private readonly schedule: OwnPolicy['schedule'],
  ) {
    super(coordinator);
  }

  /** Only now are the call's keys in their batches, so only now may a scheduler call back at once. */
  override called(): void {
    const { schedule } = this;
    const fresh = this.open.slice(this.open.findLastIndex((batch) => this.#scheduled.has(batch)) + 1);
    for (const batch of fresh) this.#scheduled.add(batch);
    try {
      for (const batch of fresh) schedule(() => this.#sendUpTo(batch));
    } catch (error) {
      // Their keys are in the cache, and a later load of one would wait for ever.
      this.flush('immediate');
      throw error;
    }
  }

  /** The earlier batches go too, since a debounced scheduler forgets each callback when it gets the next. */
  #sendUpTo(batch: Batch): void {
    const due = this.open.splice(0, this.open.indexOf(batch) + 1);
    if (due.length > 0) this.coordinator.release(due, () => 'immediate');
  }
}

/** The call queue's slots, with one ticket for all the keys that the loader has gathered. */
class IdleTiming extends ImmediateTiming implements Ticket {
  readonly #slots: Slots;
  readonly #inFlight = new Set<Batch>();

  constructor(coordinator: Coordinator, { concurrency = 2, timeoutMs = TIMEOUT_MS }: IdlePolicy) {
    super(coordinator);
    this.#slots = new Slots(concurrency, timeoutMs, {
      atEndOfTurn: afterMicrotasks,
      startTimer: (ms, callback) => coordinator.timers.start(ms, callback),
    });
  }

  override called(): void {
    if (this.open.length > 0) this.#slots.wait(this);
  }

  leave(isOverdue: boolean): void {
    for (const batch of this.open) {
      this.#inFlight.add(batch);
      this.#slots.take();
    }
    this.flush(isOverdue ? 'timeout' : 'idle');
  }

  /** Any call that returns lets the keys go, also while slow ones are still over the limit. */
  settled(batch: Batch): void {
    if (!this.#inFlight.delete(batch)) return;
    this.#slots.free();
    if (this.open.length > 0) this.#slots.letPass(this);
  }
}

class CapacityTiming extends ImmediateTiming {
  #calls = 0;
  #endsAt = 0;
  #spent = false;
  #cancelTimer: (() => void) | undefined;

  constructor(
    coordinator: Coordinator,
    private readonly options: CapacityPolicy,
  ) {
    super(coordinator);
  }

  override called(): void {
    if (this.#spent) {
      super.called();
      return;
    }
    const now = performance.now();
    // A group of cache hits holds nothing and has no timer, so the next call finds out that it has lapsed.
    if (this.#calls === 0 || (this.#cancelTimer === undefined && now >= this.#endsAt)) {
      this.#calls = 0;
      this.#endsAt = now + (this.options.timeoutMs ?? TIMEOUT_MS);
    }
    if (++this.#calls >= this.options.capacity) {
      this.#endGroup('capacity');
    } else if (this.#cancelTimer !== undefined && now > this.#endsAt + LOST_AFTER_MS) {
      this.#endGroup('timeout');
    } else if (this.open.length > 0) {
      this.#cancelTimer ??= this.coordinator.timers.start(this.#endsAt - now, () =>
        this.#endGroup('timeout'),
      );
    }
  }

  #endGroup(reason: BatchReason): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#calls = 0;
    this.#spent = this.options.policy === 'standard' && this.open.length > 0;
    this.flush(reason);
  }
}
