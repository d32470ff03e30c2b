/** About how many of the latest calls the verdict rests on. */
const RECENT_CALLS = 64;
/** Calls queue when they take this many times as long as they do with fewer in flight. */
const STRETCH = 1.2;
/** About how many calls of one loader, at one level of load, its usual duration rests on. */
const USUAL_CALLS = 16;
/** How far the logarithm of one call's duration may be off by chance. */
const NOISE = 0.5;

/** How long one loader's calls take, by level of load. A level is twice as many calls in flight as the one below. */
export class Durations {
  /** Of logarithms, so that a rare slow call weighs little and a fast loader counts as much as a slow one. */
  readonly #means: number[] = [];
  readonly #counts: number[] = [];

  /** Notes a call. Gives the logarithm of how much longer it took than calls do at the best level up to its own. */
  note(level: number, ms: number): number {
    const sample = Math.log(ms);
    const count = Math.min((this.#counts[level] ?? 0) + 1, USUAL_CALLS);
    const mean = this.#means[level] ?? sample;
    this.#counts[level] = count;
    this.#means[level] = mean + (sample - mean) / count;
    let best = this.#means[level];
    for (let lower = 0; lower < level; lower++) {
      // A level with few calls may have been fast by chance.
      const calls = this.#counts[lower];
      if (calls !== undefined)
        best = Math.min(best, (this.#means[lower] as number) + NOISE / Math.sqrt(calls));
    }
    return sample - best;
  }
}

/**
 * Tells whether a server's calls queue, for a connection or for the CPU. They do if they take longer than the same
 * loaders' calls take with fewer in flight. A back end that is merely slow or unsteady is so at any load.
 */
export class Queueing {
  #inFlight = 0;
  #logStretch = 0;

  get callsQueue(): boolean {
    return this.#logStretch > Math.log(STRETCH);
  }

  /** A call begins. Gives its level of load. */
  begin(): number {
    return 31 - Math.clz32(++this.#inFlight);
  }

  /** A call has ended. Without `durations`, its time says nothing about a queue. */
  end(level: number, ms: number, durations: Durations | undefined): void {
    this.#inFlight--;
    if (durations === undefined || ms <= 0) return;
    // No call counts as more than twice as long, so a deep queue is forgotten as soon as a shallow one.
    const logStretch = Math.min(durations.note(level, ms), Math.LN2);
    this.#logStretch += (logStretch - this.#logStretch) / RECENT_CALLS;
  }
}
