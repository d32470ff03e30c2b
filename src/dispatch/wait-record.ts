import { StallRecord } from './stall-record.js';

/** How many requests in a row may wait and gain no key. */
const FULL_CREDIT = 24;
/** How many requests must show that a wait would gain, where such requests have misled before. */
const LONG_PAUSE = 30;

/**
 * Whether one loader's batches still wait for one field or loader. A wait that gains a key gives them full credit,
 * and each that gains none uses some up. Without credit they do not wait, until a request shows that they would gain.
 * So ordinary requests keep the wait on, although one client's slow requests come between them.
 */
export class WaitRecord {
  readonly stalls = new StallRecord();
  #credit = FULL_CREDIT;
  #proofsNeeded = 0;
  /** What has been seen since the last gain, or that there has been none. */
  #history: 'none' | 'gained' | 'paused' = 'none';

  get isPaused(): boolean {
    return this.#proofsNeeded > 0;
  }

  get hasMisled(): boolean {
    return this.#proofsNeeded === LONG_PAUSE;
  }

  get allowsWait(): boolean {
    return !this.isPaused && !this.stalls.isResting;
  }

  noteGain(): void {
    this.#credit = FULL_CREDIT;
    this.#proofsNeeded = 0;
    this.#history = 'gained';
  }

  /** A wait has gained no key. If none has ever gained, one that ran into `maxWaitMs` is enough. */
  noteLoss(hasStalled: boolean): void {
    if (this.isPaused) return;
    this.#credit -= hasStalled && this.#history === 'none' ? FULL_CREDIT : 1;
    if (this.#credit > 0) return;
    this.#proofsNeeded = this.#history === 'paused' ? LONG_PAUSE : 1;
    this.#history = 'paused';
  }

  /** The work was itself waiting for the batch. Requests that do not wait will seem to show a gain all the same. */
  noteDeadlock(): void {
    if (this.isPaused) this.#proofsNeeded = LONG_PAUSE;
  }

  noteProof(): void {
    // Credit for two, so that one slow request does not bring the long pause.
    if (this.isPaused && --this.#proofsNeeded === 0) this.#credit = 2;
  }
}
