import type { Coordinator } from '../dispatch/coordinator.js';
import { type Outlook, unknown, unmeasured } from '../dispatch/outlook.js';
import type { Turns } from '../dispatch/turns.js';
import type { WaitRecord } from '../dispatch/wait-record.js';
import type { Batch, Phase, Work } from '../dispatch/work.js';
import type { Knowledge } from './knowledge.js';
import { LAST_STAGE, type Profile, type Stage } from './profile.js';

/** Where calls are made: one field of an operation, or one batch function. */
export interface Site {
  readonly coordinator: Coordinator;
  readonly knowledge: Knowledge;
  readonly profile: Profile;
  /** Whom its loads are for. */
  readonly owner: object;
  readonly phase: Phase;
  readonly servesUnknown: boolean;
  /** Whether its loads are never held. */
  readonly isUrgent: boolean;
  readonly kind: Work['kind'];
  /** `Type.field`, for a resolver. */
  readonly field?: string;
  /** The field, or the name of the batch function's loader. */
  readonly name: string;
  readonly level: number;
  readonly deferred: boolean;
  readonly hasChildren: boolean;
  /** Whether a call begins when a wave leaves, rather than in the middle of a turn. */
  readonly startsWithWave: boolean;
  /** Whether its calls run under `AsyncLocalStorage`. */
  readonly followed: boolean;
  /** What follows the end of a call. The same object for as long as that holds. */
  below(): Outlook;
}

/** A call that is running, as a link in its cohort's list. */
export interface Runner {
  older: Runner | undefined;
  newer: Runner | undefined;
  /** The turn in which it started or resumed, and the time of that turn. */
  turn: number;
  since: number;
}

/**
 * The calls of one site that are at the same stage. Strategies see cohorts and not calls, so a decision costs
 * in proportion to the query's text, however long the lists in its response.
 */
export class Cohort implements Work {
  dismissed = false;
  /** Whether any call has gone on after making its loads, instead of returning one of them. */
  continuesAfterLoads = false;
  awaitsSeveral = false;
  readonly stage: Stage;
  readonly #turns: Turns;
  #next: Cohort | undefined = undefined;
  #oldest: Runner | undefined = undefined;
  #newest: Runner | undefined = undefined;
  #running = 0;
  #visited = false;
  #hasEnded = false;
  #suspected = false;
  /** The loaders that have been noted in the profile with a key. Most cohorts have one. */
  #firstKeyed: Profile | undefined = undefined;
  #otherKeyed: Set<Profile> | undefined = undefined;
  #lastLoader: Profile | undefined = undefined;
  #lastBatch: Batch | undefined = undefined;
  #lastTurn = -1;
  #ahead: Memo | undefined = undefined;
  #afterAnswer: Memo | undefined = undefined;

  constructor(
    readonly site: Site,
    private readonly index: number,
  ) {
    this.#turns = site.coordinator.turns;
    this.stage = site.profile.stage(index);
  }

  /** The cohort that a call joins once its loads have answered. */
  get next(): Cohort {
    if (this.#next === undefined || this.#next.dismissed) {
      this.#next = new Cohort(this.site, Math.min(this.index + 1, LAST_STAGE));
    }
    return this.#next;
  }

  // What calls report

  enter(call: Runner): void {
    const { coordinator } = this.site;
    call.turn = this.#turns.current;
    call.since = this.#turns.now;
    call.older = this.#newest;
    if (this.#newest === undefined) this.#oldest = call;
    else this.#newest.newer = call;
    this.#newest = call;
    if (this.#running++ === 0) coordinator.running.add(this);
    coordinator.justStarted++;
    this.#turns.touch();
  }

  /** A call has made a load or ended. Returns whether I/O of its own woke it. */
  leave(call: Runner): boolean {
    const { coordinator } = this.site;
    const turns = this.#turns;
    const { older, newer } = call;
    if (older === undefined) this.#oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.#newest = older;
    else newer.older = older;
    call.older = call.newer = undefined;
    turns.touch();

    if (call.turn === turns.current) coordinator.justStarted--;
    if (this.dismissed) coordinator.waits.noteWaking(this, turns.current);
    if (--this.#running === 0) this.#drain(turns.now - call.since);
    return this.noteWaking(call);
  }

  /** A running call has shown life. Returns whether I/O of its own woke it. */
  noteWaking(call: Runner): boolean {
    const didIo = call.turn !== this.#turns.current && !this.#turns.isInternal;
    if (didIo) this.stage.doesIo = true;
    return didIo;
  }

  noteEnd(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#noteVisit();
    this.site.knowledge.noteEnd(this.site.profile);
  }

  /** A call has got through this stage. */
  #noteVisit(): void {
    if (this.#visited) return;
    this.#visited = true;
    this.stage.noteVisit();
  }

  /** A load of no known field was made while one of these calls, which are not followed, was pending. */
  suspect(): void {
    if (!this.#suspected) this.site.profile.noteUntracedLoad();
    this.#suspected = true;
  }

  /** A call has loaded from `loader`. Without a batch, the value is there already. */
  noteLoad(loader: Profile, batch: Batch | undefined, needsKey: boolean, atOnce: boolean): void {
    const isRepeat =
      batch === undefined || (batch === this.#lastBatch && this.#turns.current === this.#lastTurn);
    if (!isRepeat || loader !== this.#lastLoader) this.#noteNewLoad(loader, batch, needsKey, atOnce);
  }

  #noteNewLoad(loader: Profile, batch: Batch | undefined, needsKey: boolean, atOnce: boolean): void {
    const turns = this.#turns;
    this.#lastLoader = loader;
    this.#noteVisit();
    if (this.#isNews(loader, needsKey)) this.stage.noteLoad(loader, needsKey);
    if (batch === undefined) return;
    this.#lastBatch = batch;
    this.#lastTurn = turns.current;
    turns.touch();
    batch.waiters.set(this, turns.now);
    if (atOnce && this.stage.doesIo)
      batch.loadedAtOnceBy = (batch.loadedAtOnceBy ?? new Set()).add(this.stage);
    if (!turns.isInternal) batch.followsOutsideWork = true;
    if (this.site.kind === 'batch') batch.hasNestedKeys = true;
    if (this.site.isUrgent) batch.isUrgent = true;
  }

  // What strategies ask

  get name(): string {
    return this.site.name;
  }

  get kind(): Work['kind'] {
    return this.site.kind;
  }

  get level(): number {
    return this.site.level;
  }

  get phase(): Phase {
    return this.site.phase;
  }

  get servesUnknown(): boolean {
    return this.site.servesUnknown;
  }

  get deferred(): boolean {
    return this.site.deferred;
  }

  get hasChildren(): boolean {
    return this.site.hasChildren;
  }

  remainingMs(now: number): number {
    return Math.max(0, (this.#newest?.since ?? now) + (this.stage.ioMs ?? 0) - now);
  }

  outlook(): Outlook {
    this.#ahead = this.#recall(this.#ahead, (below) => this.site.profile.afterIo(this.index, below));
    return this.#ahead.outlook;
  }

  afterAnswer(): Outlook {
    if (!this.continuesAfterLoads) return this.site.below();
    const next = Math.min(this.index + 1, LAST_STAGE);
    this.#afterAnswer = this.#recall(this.#afterAnswer, (below) => this.site.profile.from(next, below));
    return this.#afterAnswer.outlook;
  }

  mayAwait(batch: Batch): boolean {
    if ((this.#oldest?.turn ?? 0) < batch.turn || (this.site.startsWithWave && !batch.hasNestedKeys))
      return false;
    // Calls that began no earlier than the batch have done no I/O yet, unless they are known to start with some.
    // That says nothing if one of their kind has just loaded without any.
    return !this.stage.doesIo || batch.loadedAtOnceBy?.has(this.stage) === true;
  }

  reaches(batch: Batch): boolean {
    return batch.isReachedBy(this.site.owner);
  }

  recordOf(loader: object): WaitRecord {
    return this.site.profile.waitRecordOf(loader);
  }

  isWorthWaitingFor(batch: Batch): boolean {
    return this.site.coordinator.waits.ask(this, batch);
  }

  dismiss(): void {
    this.dismissed = true;
  }

  /** A cohort counts as one sample, however many keys it brings. */
  #isNews(loader: Profile, needsKey: boolean): boolean {
    if (loader === this.#firstKeyed || this.#otherKeyed?.has(loader)) return false;
    if (needsKey && this.#firstKeyed === undefined) this.#firstKeyed = loader;
    else if (needsKey) this.#otherKeyed = (this.#otherKeyed ?? new Set()).add(loader);
    return true;
  }

  #recall(memo: Memo | undefined, compute: (below: Outlook) => Outlook): Memo {
    const { profile, knowledge, kind } = this.site;
    const below = this.site.below();
    if (memo?.below === below && memo.revision === knowledge.revision.number) return memo;
    const outlook = compute(below);
    const doubtful = kind === 'batch' ? unmeasured : unknown;
    return {
      below,
      revision: knowledge.revision.number,
      outlook: profile.known ? outlook : doubtful(outlook),
    };
  }

  /** The last running call has left, after `ms`. It is the slowest that decides whether a batch is complete. */
  #drain(ms: number): void {
    const { coordinator } = this.site;
    coordinator.running.delete(this);
    if (coordinator.strategy.timed) this.stage.noteIo(ms);
  }
}

interface Memo {
  readonly below: Outlook;
  readonly revision: number;
  readonly outlook: Outlook;
}
