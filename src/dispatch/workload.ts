import { loopTimes } from '../support/runtime.js';

/** What happened this long ago, counting only the time that requests were under way, weighs about a third. */
const MEMORY_MS = 200;
/** Turns are only part of a process's work. One that is saturated spends about a third of its time in them. */
const BUSY_SHARE = 0.2;
/** Requests that sit through more idle time than this many times their turns are waiting for their back ends. */
const MOST_WAITED = 2;
/** The event loop is full if it was at work for this share of the last window. */
const FULL_SHARE = 0.95;
const WINDOW_MS = 40;
/** From this many requests on, they queue for the CPU. */
const CROWD = 4;

/**
 * What a server's requests spend their time on: `light` is waiting for I/O, `busy` is running on this process's
 * CPU, and `saturated` is queueing for that CPU.
 */
export type Pressure = 'light' | 'busy' | 'saturated';

/** Measures one server's pressure, from its turns and the idle time of the event loop. */
export class Workload {
  /** How many requests are executing. Subscriptions, which mostly wait, do not count. */
  requests = 0;
  #busyMs = 0;
  #totalMs = MEMORY_MS / 10;
  /** The loop's idle time, once for each request that was waiting through it. */
  #waitedMs = 0;
  #lastEnd = 0;
  #lastRequests = 0;
  /** The loop's idle time so far. It stays zero where the runtime does not measure it. */
  #idleMs = 0;
  #window = { idle: 0, active: 0 };
  #isFull = false;

  /** Whether the process has little CPU to spare while it serves requests. */
  get isAtWork(): boolean {
    return this.#busyMs > BUSY_SHARE * this.#totalMs;
  }

  get pressure(): Pressure {
    if (!this.isAtWork) return 'light';
    const isCrowded = this.requests >= CROWD && this.#idleMs > 0;
    if (this.#waitedMs <= MOST_WAITED * this.#busyMs) return isCrowded ? 'saturated' : 'busy';
    // Many requests that each wait for a distant back end also keep a process at work, and can overload it.
    return isCrowded && this.#isFull ? 'busy' : 'light';
  }

  /** The time before a request's first turn is not counted, since no request may have been waiting. */
  noteTurn(start: number, end: number, isFirst: boolean): void {
    const gapMs = Math.max(0, end - this.#lastEnd);
    const busyMs = Math.min(end - start, gapMs);
    const totalMs = isFirst ? busyMs : gapMs;
    const idleMs = Math.min(this.#readLoop(), gapMs - busyMs);
    const kept = MEMORY_MS / (MEMORY_MS + totalMs);
    this.#busyMs = (this.#busyMs + busyMs) * kept;
    this.#totalMs = (this.#totalMs + totalMs) * kept;
    this.#waitedMs = (this.#waitedMs + idleMs * this.#lastRequests) * kept;
    this.#lastEnd = end;
    this.#lastRequests = this.requests;
  }

  /** Gives the loop's idle time since the last turn. */
  #readLoop(): number {
    const times = loopTimes();
    const activeMs = times.active - this.#window.active;
    const windowMs = activeMs + times.idle - this.#window.idle;
    if (windowMs >= WINDOW_MS) {
      this.#isFull = activeMs >= FULL_SHARE * windowMs;
      this.#window = times;
    }
    const sinceMs = times.idle - this.#idleMs;
    this.#idleMs = times.idle;
    return sinceMs;
  }
}
