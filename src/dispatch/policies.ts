import type { Coordinator } from './coordinator.js';
import { ImmediateTiming, type Timing, TurnTiming } from './timing.js';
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

class IdleTiming extends TurnTiming {
  readonly #inFlight = new Set<Batch>();
  #hasReturned = false;
  #gathering: { endsAt: number; cancel(): void } | undefined;

  constructor(
    coordinator: Coordinator,
    private readonly options: IdlePolicy,
  ) {
    super(coordinator);
  }

  settled(batch: Batch): void {
    if (!this.#inFlight.delete(batch) || this.open.length === 0) return;
    // At the end of the turn, so that the loads which this answer leads to go along.
    this.#hasReturned = true;
    this.called();
  }

  protected override endTurn(): void {
    const { concurrency = 2, timeoutMs = TIMEOUT_MS } = this.options;
    if (this.open.length === 0) return;
    if (this.#hasReturned || this.#inFlight.size < concurrency) {
      this.flush('idle');
    } else if (this.#gathering === undefined) {
      const cancel = this.coordinator.timers.start(timeoutMs, () => this.flush('timeout'));
      this.#gathering = { endsAt: performance.now() + timeoutMs, cancel };
    } else if (performance.now() > this.#gathering.endsAt) {
      // Its timer is late, or lost.
      this.flush('timeout');
    }
  }

  protected override flush(reason: BatchReason): void {
    this.#gathering?.cancel();
    this.#gathering = undefined;
    this.#hasReturned = false;
    for (const batch of this.open) this.#inFlight.add(batch);
    super.flush(reason);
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
