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
  /** How many DataLoaders have keys that they will dispatch in a coming tick. */
  #open = 0;
  #isParked = false;
  #needsRound = false;
  readonly #inOwnTicks: (() => void)[] = [];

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

  /** The turn lasts until `letEnd` has been called. */
  keepOpen(): void {
    this.#open++;
    this.touch();
  }

  /** With `hasWoken`, promises have just been resolved, and what follows them belongs to this turn too. */
  letEnd(hasWoken: boolean): void {
    this.#needsRound ||= hasWoken && !isolatesRequests;
    if (--this.#open > 0 || !this.#isParked) return;
    this.#isParked = this.#needsRound = false;
    this.#requestEnd();
  }

  /** Has `callback` called within this turn, once all that has happened so far has run its course. */
  inOwnTick(callback: () => void): void {
    this.#inOwnTicks.push(callback);
    this.touchInternally();
  }

  readonly #requestEnd: () => void = afterMicrotasks(() => this.#end());

  #end(): void {
    this.#isParked = this.#open > 0;
    if (this.#isParked) return;
    // Another library's DataLoader dispatches in a tick like this one, and may then load from ours.
    const needsRound = this.#needsRound || (this.#roundsLeft-- > 0 && this.mayGoOn());
    if (needsRound || this.#inOwnTicks.length > 0) {
      this.#needsRound = false;
      if (!needsRound) this.#inOwnTicks.shift()?.();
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
