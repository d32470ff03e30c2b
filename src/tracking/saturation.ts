import type { EventLoopUtilization, Performance } from 'node:perf_hooks';

/** The verdict is renewed this often. */
const WINDOW_MS = 100;
/** The share of its time for which the event loop must have been busy. */
const BUSY = 0.85;

/** Runtimes other than Node lack the measure, or always give zero. They then never count as short of CPU. */
const measure = (...earlier: EventLoopUtilization[]): EventLoopUtilization | undefined =>
  (performance as Partial<Performance>).eventLoopUtilization?.(...earlier);

/** Tells whether a server is short of CPU while its call queues are merging the calls of different requests. */
export class Saturation {
  #sharingCallers = 0;
  #loneCallers = 0;
  #isReached = false;
  #window: { readonly since: number; readonly usage: EventLoopUtilization | undefined } | undefined =
    undefined;

  /** A call has left a queue. `isShared` says that it serves several requests. */
  noteCall(callers: number, isShared: boolean): void {
    if (isShared) this.#sharingCallers += callers;
    else this.#loneCallers += callers;
  }

  get isReached(): boolean {
    const now = performance.now();
    const window = this.#window;
    if (window !== undefined && now - window.since < WINDOW_MS) return this.#isReached;
    const usage = measure();
    const isBusy = usage && window?.usage && (measure(usage, window.usage)?.utilization ?? 0) > BUSY;
    this.#isReached = isBusy === true && this.#sharingCallers > this.#loneCallers;
    this.#sharingCallers = this.#loneCallers = 0;
    this.#window = { since: now, usage };
    return this.#isReached;
  }
}
