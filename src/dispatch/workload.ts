/** What happened this long ago, counting only the time that requests were under way, weighs about a third. */
const MEMORY_MS = 200;
/** Turns are only part of a process's work. One that is saturated spends about a third of its time in them. */
const BUSY_SHARE = 0.2;

/** Tells whether a server's requests spend their time on this process's CPU, rather than waiting for I/O. */
export class Workload {
  #busyMs = 0;
  #totalMs = MEMORY_MS / 10;
  #lastEnd = 0;

  get isBusy(): boolean {
    return this.#busyMs > BUSY_SHARE * this.#totalMs;
  }

  /** The time before a request's first turn is not counted, since no request may have been waiting. */
  noteTurn(start: number, end: number, isFirst: boolean): void {
    const busyMs = end - Math.max(start, Math.min(end, this.#lastEnd));
    const totalMs = isFirst ? busyMs : Math.max(busyMs, end - this.#lastEnd);
    const kept = MEMORY_MS / (MEMORY_MS + totalMs);
    this.#busyMs = (this.#busyMs + busyMs) * kept;
    this.#totalMs = (this.#totalMs + totalMs) * kept;
    this.#lastEnd = end;
  }
}
