import { afterMicrotasks, isolatesRequests } from '../support/runtime.js';

/** How many further rounds of ticks a turn lasts when it has started work that may be passing keys along. */
const EXTRA_ROUNDS = isolatesRequests ? 0 : 2;

/** Divides a request's time into turns. A turn is one event, with all the microtasks that it sets off. */
export class Turns {
  current = 0;
  /** Whether this turn began with an operation, a wave or a batch's answer, rather than with outside work. */
  isInternal = false;
  #now: number | undefined;
  #endRequested = false;
  #roundsLeft = EXTRA_ROUNDS;

  constructor(
    public isTimed: boolean,
    private readonly onEnd: () => void,
    private readonly mayGoOn: () => boolean,
  ) {}

  /** The time of this turn. Where nothing is timed it is zero, and the clock is not read. */
  get now(): number {
    if (!this.isTimed) return 0;
    this.#now ??= performance.now();
    return this.#now;
  }

  /** Something has happened in this turn, so its end is of interest. */
  touch(): void {
    if (this.#endRequested) return;
    this.#endRequested = true;
    this.#requestEnd();
  }

  touchInternally(): void {
    this.isInternal = true;
    this.touch();
  }

  readonly #requestEnd: () => void = afterMicrotasks(() => this.#end());

  #end(): void {
    // Another library's DataLoader dispatches in a tick like this one, and may then load from ours.
    if (this.#roundsLeft-- > 0 && this.mayGoOn()) {
      this.#requestEnd();
      return;
    }
    this.isInternal = this.#endRequested = false;
    this.#roundsLeft = EXTRA_ROUNDS;
    this.#now = undefined;
    this.current++;
    this.onEnd();
    if (!this.#endRequested) this.#now = undefined;
  }
}
