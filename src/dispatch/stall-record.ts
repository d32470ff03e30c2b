/** Waits stop when the score reaches this: after so many stalls in a row, or a third as many that look blocked. */
const MOST_STALLS = 24;
const LONG_REST = 500;
/** For how many requests waits stop, each time in turn. The first two rests find out whether the work is only slow. */
const RESTS = [1, 1, LONG_REST, 2000, 8000];

/**
 * Stops waits that keep running into `maxWaitMs`, even though they gain keys on the way.
 *
 * The awaited work may be slow, and will then be quick again one day. Or it may be blocked by the wait itself: behind
 * a limiter, a lock or a pool, it starts only when the held loads have answered. Such work is always quick when
 * nothing waits for it, and stalls as soon as something does, so each time that happens the rest gets longer.
 */
export class StallRecord {
  #score = 0;
  #looksBlocked = false;
  #rests = 0;
  #restLeft = 0;

  get isResting(): boolean {
    return this.#restLeft > 0;
  }

  /** `looksBlocked` says that the work went on just after a batch had answered. */
  noteStall(looksBlocked: boolean): void {
    if (this.isResting) return;
    this.#looksBlocked = looksBlocked;
    this.#score = Math.min(this.#score + (looksBlocked ? 3 : 1), MOST_STALLS);
    if (this.#score === MOST_STALLS)
      this.#restLeft = RESTS[Math.min(this.#rests++, RESTS.length - 1)] as number;
  }

  /** Its wait record has seen the work be quick without a wait and stall with one, so the first rests are not needed. */
  noteBlocked(): void {
    this.#rests = Math.max(this.#rests, RESTS.indexOf(LONG_REST));
    this.#score = MOST_STALLS;
  }

  /** A request has waited without a stall. That says little of a limiter, whose short lists never stall. */
  noteCleanWait(): void {
    this.#score = this.#looksBlocked ? Math.max(0, this.#score - 0.25) : 0;
    if (this.#score === 0) this.#rests = 0;
  }

  /** A request has not waited, and its keys have all come within `maxWaitMs`. */
  noteKeysInTime(): void {
    if (this.isResting) this.#restLeft--;
  }
}
