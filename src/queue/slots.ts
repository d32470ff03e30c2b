/** Something that waits for a slot. When it leaves, it takes one for each call that it makes. */
export interface Ticket {
  /** `isOverdue` says that no slot came free within `maxWaitMs`. Must not throw. */
  leave(isOverdue: boolean): void;
}

export interface Clock {
  /** Makes a function that has `callback` called at the end of the present turn. */
  atEndOfTurn(callback: () => void): () => void;
  /** Returns a function that cancels the timer. */
  startTimer(ms: number, callback: () => void): () => void;
}

/**
 * A limit on calls in flight, with a line before it: first come, first served.
 *
 * Tickets leave at the end of a turn, never in the middle of one, so that all keys of that turn can go along. A timer
 * runs only while a ticket is kept waiting.
 */
export class Slots {
  #taken = 0;
  /** Each with the time at which it leaves in any case. The oldest is first. */
  readonly #waiting = new Map<Ticket, number>();
  readonly #passing = new Set<Ticket>();
  #timer: { readonly ticket: Ticket; cancel(): void } | undefined = undefined;
  #isLookDue = false;
  readonly #lookAtEndOfTurn: () => void;

  constructor(
    readonly limit: number,
    private readonly maxWaitMs: number,
    private readonly clock: Clock,
  ) {
    this.#lookAtEndOfTurn = clock.atEndOfTurn(() => {
      this.#isLookDue = false;
      this.#admit(Number.NEGATIVE_INFINITY);
    });
  }

  get taken(): number {
    return this.#taken;
  }

  /** Puts a ticket in the line. One that is there already keeps its place. */
  wait(ticket: Ticket): void {
    if (!this.#waiting.has(ticket) && !this.#passing.has(ticket))
      this.#waiting.set(ticket, performance.now() + this.maxWaitMs);
    this.#look();
  }

  /** Lets a ticket leave at the end of this turn, whether or not a slot is free. */
  letPass(ticket: Ticket): void {
    this.#remove(ticket);
    this.#passing.add(ticket);
    this.#look();
  }

  /** Lets a ticket leave now, without waiting for the end of the turn, if a slot is free. */
  hurry(ticket: Ticket): void {
    if (this.#taken >= this.limit || !this.#waiting.has(ticket)) return;
    this.#remove(ticket);
    ticket.leave(false);
  }

  take(): void {
    this.#taken++;
  }

  free(): void {
    this.#taken--;
    if (this.#waiting.size > 0) this.#look();
  }

  #look(): void {
    if (this.#isLookDue) return;
    this.#isLookDue = true;
    this.#lookAtEndOfTurn();
  }

  /** `reached` is the time that a timer was set for, since a timer may fire before the clock shows that time. */
  #admit(reached: number): void {
    for (const ticket of [...this.#passing]) {
      this.#passing.delete(ticket);
      ticket.leave(false);
    }
    if (this.#waiting.size === 0) return;
    const now = performance.now();
    for (const [ticket, deadline] of this.#waiting) {
      const isFull = this.#taken >= this.limit;
      // The clock is asked too, so that a timer which is late or lost strands no ticket.
      if (isFull && deadline > reached && deadline >= now) break;
      this.#remove(ticket);
      ticket.leave(isFull);
    }
    this.#timeOldest(now);
  }

  #remove(ticket: Ticket): void {
    this.#waiting.delete(ticket);
    if (this.#timer?.ticket !== ticket) return;
    this.#timer.cancel();
    this.#timer = undefined;
  }

  #timeOldest(now: number): void {
    if (this.#waiting.size === 0 || this.#timer !== undefined) return;
    const [ticket, deadline] = this.#waiting.entries().next().value as [Ticket, number];
    this.#timer = { ticket, cancel: this.clock.startTimer(deadline - now, () => this.#admit(deadline)) };
  }
}
