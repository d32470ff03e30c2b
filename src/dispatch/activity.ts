import { type Batch, Wait, type Work } from './work.js';

const NEVER = Number.POSITIVE_INFINITY;

/**
 * Knows which pending work is running and which is blocked on a loader.
 *
 * A load made while a resolver or batch function is on the stack is attributed exactly. A late load, made
 * after an `await`, is not: JavaScript cannot say who is calling, short of async hooks that would slow every
 * promise in the process. So each late load claims one piece of running work as its maker. Who is claimed is
 * a guess, but the count comes out right, and a wrong guess mends itself: when claimed work ends although its
 * load has not, the load claims another.
 */
export class Activity {
  readonly running = {
    operation: new Set<Work>(),
    batch: new Set<Work>(),
    outsideWork: new Set<Work>(),
  };
  /** A turn ends when the microtasks have drained. */
  turn = 0;
  #clock = 0;
  /** Work that started or resumed in this turn, and so is the likeliest maker of its late loads. */
  #fresh: Work[] = [];
  #unclaimed: Wait[] = [];
  /** The late loads that have claimed a maker. */
  readonly #guesses = new Set<Wait>();
  /** Whether, in this turn, work has resumed or a guess has proved wrong. */
  #disturbed = false;
  #lastJoin: { token: unknown; wait: Wait } | undefined;

  get idle(): boolean {
    return this.running.batch.size === 0 && this.running.outsideWork.size === 0;
  }

  /** Starts work that is blocked by `wait`, or running if there is none. */
  start(work: Work, wait?: Wait, startedAt = ++this.#clock): void {
    work.startedAt = startedAt;
    if (wait === undefined) this.#run(work);
    else this.#block(work, wait);
  }

  end(work: Work): void {
    work.dismissed = true;
    const { wait } = work;
    if (wait === undefined) {
      this.running[work.kind].delete(work);
    } else if (wait.madeAt !== undefined) {
      wait.work = undefined;
      this.#guesses.delete(wait);
      this.#unclaimed.push(wait);
      this.#disturbed = true;
    }
  }

  /** Ends a batch and resumes whatever was blocked on it alone. */
  settle(batch: Batch): void {
    this.end(batch);
    for (let wait of batch.waits) {
      while (wait.mergedInto !== undefined) wait = wait.mergedInto;
      if (--wait.pending > 0) continue;
      if (wait.madeAt !== undefined) this.#guesses.delete(wait);
      this.#disturbed = true;
      for (let work = wait.work; work !== undefined; work = work.nextWaiter) {
        work.wait = undefined;
        this.#run(work);
      }
    }
    batch.waits = [];
  }

  /** Records that unknown code has made a load. */
  lateWait(): Wait {
    const wait = new Wait(++this.#clock);
    this.#unclaimed.push(wait);
    return wait;
  }

  /** Counts late loads as one wait when they are joined in a row under the same token. */
  join(wait: Wait, token: unknown): void {
    if (wait.work !== undefined || wait.pending === 0) return;
    const last = this.#lastJoin;
    if (last === undefined || last.token !== token || last.wait.pending === 0) {
      this.#lastJoin = { token, wait };
    } else if (last.wait !== wait) {
      last.wait.pending += wait.pending;
      wait.pending = 0;
      wait.mergedInto = last.wait;
    }
  }

  /** The level that a late load most likely belongs to. */
  lateLevel(): number | undefined {
    let level: number | undefined;
    for (const work of this.#fresh) {
      if (isRunning(work) && (level === undefined || work.level < level)) level = work.level;
    }
    return level ?? this.#oldestMaker(NEVER)?.level;
  }

  /** Lets the late loads claim their makers, and begins the next turn. */
  endTurn(onClaim?: (work: Work) => void): void {
    if (this.#unclaimed.length > 0) this.#claim(onClaim);
    if (this.#fresh.length > 0) this.#fresh = [];
    this.#lastJoin = undefined;
    this.#disturbed = false;
    this.turn++;
  }

  /** Gives up on all running work. */
  dismissRunning(): void {
    for (const works of Object.values(this.running)) {
      for (const work of works) work.dismissed = true;
      works.clear();
    }
  }

  #claim(onClaim?: (work: Work) => void): void {
    const fresh = this.#fresh.filter((work) => isRunning(work) && canClaim(work));
    this.#match(this.#unclaimed, fresh, onClaim);
    if (!this.#disturbed || this.#unclaimed.length === 0 || this.#earliestStart() === NEVER) return;
    // A load is left over, and so is work too young to have made it. An earlier guess may have taken its maker.
    const waits = [...this.#unclaimed, ...this.#guesses];
    for (const wait of this.#guesses) {
      const work = wait.work as Work;
      work.wait = wait.work = undefined;
      this.running[work.kind].add(work);
    }
    this.#guesses.clear();
    this.#match(waits, []);
  }

  #match(candidates: readonly Wait[], fresh: Work[], onClaim?: (work: Work) => void): void {
    // Oldest first: work cannot have made a load older than itself, so old loads have the fewest candidates.
    const waits = candidates.filter((wait) => wait.pending > 0).sort((a, b) => madeAt(a) - madeAt(b));
    fresh.sort((a, b) => b.startedAt - a.startedAt);
    this.#unclaimed = [];
    let nobodyBefore = 0;
    for (const wait of waits) {
      let maker: Work | undefined;
      if (madeAt(wait) > nobodyBefore) {
        while (fresh.length > 0 && !isRunning(fresh.at(-1) as Work)) fresh.pop();
        const likely = fresh.at(-1);
        maker = likely && likely.startedAt < madeAt(wait) ? likely : this.#oldestMaker(madeAt(wait));
        if (maker === undefined) nobodyBefore = this.#earliestStart();
      }
      if (maker === undefined) {
        this.#unclaimed.push(wait);
      } else {
        this.#block(maker, wait);
        this.#guesses.add(wait);
        onClaim?.(maker);
      }
    }
  }

  #oldestMaker(before: number): Work | undefined {
    const { outsideWork, batch, operation } = this.running;
    for (const works of [outsideWork, batch, operation]) {
      for (const work of works) if (work.startedAt < before && canClaim(work)) return work;
    }
    return undefined;
  }

  #earliestStart(): number {
    let earliest = NEVER;
    for (const works of Object.values(this.running)) {
      for (const work of works) if (canClaim(work)) earliest = Math.min(earliest, work.startedAt);
    }
    return earliest;
  }

  #run(work: Work): void {
    if (work.dismissed) return;
    work.turn = this.turn;
    this.running[work.kind].add(work);
    this.#fresh.push(work);
  }

  #block(work: Work, wait: Wait): void {
    this.running[work.kind].delete(work);
    work.wait = wait;
    work.nextWaiter = wait.work;
    wait.work = work;
  }
}

const madeAt = (wait: Wait): number => wait.madeAt ?? 0;
const isRunning = (work: Work): boolean => !work.dismissed && work.wait === undefined;

/** A batch that holds nothing is passed over: claiming it would leave the true maker holding its own load. */
const canClaim = (work: Work): boolean => work.kind !== 'batch' || work.leadsOn;
