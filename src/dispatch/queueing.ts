/** About how many of the latest calls the verdict rests on. */
const RECENT_CALLS = 64;
/** Calls queue when they take this many times as long as they do with fewer in flight. */
const STRETCH = 1.2;
/** About how many calls of one loader, at one level of load, its usual duration rests on. */
const USUAL_CALLS = 16;
/** How far the logarithm of one call's duration may be off by chance. */
const NOISE = 0.5;

/** How long one loader's calls take, by level of load. A level has twice as many calls of other requests in flight as the one below. */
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
 * Tells whether a server's calls queue, for a connection or for the CPU. They do at a level of load if they take
 * longer there than the same loaders' calls take at a lower one. A back end that is merely slow or unsteady is so at
 * any level. The verdict is kept per level, so it follows the load at once, up and down.
 */
export class Queueing {
  /** How many calls of batch functions are in flight. */
  calls = 0;
  readonly #logStretches: number[] = [];

  /** The level of load for a request that has `ownCalls` in flight itself. Without other requests it is 0. */
  levelFor(ownCalls: number): number {
    return 32 - Math.clz32(this.calls - ownCalls);
  }

  queuesAt(level: number): boolean {
    return level > 0 && (this.#logStretches[level] ?? 0) > Math.log(STRETCH);
  }

  noteCall(level: number, ms: number, durations: Durations): void {
    if (ms <= 0) return;
    const stretch = this.#logStretches[level] ?? 0;
    this.#logStretches[level] = stretch + (durations.note(level, ms) - stretch) / RECENT_CALLS;
  }
}
