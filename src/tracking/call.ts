import type { ResponsePath } from 'graphql';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { Batch } from '../dispatch/work.js';
import type { Cohort, Runner, Site } from './cohort.js';
import type { Owner } from './owner.js';
import type { Profile } from './profile.js';

/** What a load waits for. It resumes the calls in `blocked` when it has answered. */
export interface Awaited {
  readonly batch: Batch;
  readonly coordinator: Coordinator;
  readonly blocked: Call[];
}

/**
 * One call of a resolver or batch function, to which the loads of its code are reported.
 *
 * Until its function returns it only collects loads. If that leaves a promise pending, it is either blocked on
 * batches or running. Each time that its batches have all answered, it runs again in the next cohort.
 */
export class Call implements Runner {
  /** The promise that a loader last gave it. A resolver that returns this needs no more tracking. */
  lastLoad: unknown = undefined;
  /** For observers: the place in the response that it resolves. */
  path: ResponsePath | undefined = undefined;
  /** For observers: a resolver's parent and arguments. */
  inputs: readonly unknown[] | undefined = undefined;
  older: Runner | undefined = undefined;
  newer: Runner | undefined = undefined;
  turn = 0;
  since = 0;
  /** Dropped at its end, since a socket that the call opened keeps its async-local state alive. */
  #cohort: Cohort | undefined;
  #state: 'calling' | 'running' | 'blocked' = 'calling';
  #lastAwaited: Awaited | undefined = undefined;
  /** The batches before the last, while it is calling. */
  #earlierAwaited: Awaited[] | undefined = undefined;
  #batches = 0;
  #promises = 0;
  /** Its loads that are still out. */
  #loads = 0;
  #untracedBefore = 0;
  #failed: ((error: unknown) => never) | undefined = undefined;

  /** Without a cohort, it stands for the code of an operation that runs outside any known resolver. */
  constructor(
    public owner: Owner,
    cohort?: Cohort,
  ) {
    this.#cohort = cohort;
  }

  /** Where it runs, or `undefined` once it has ended. */
  get site(): Site | undefined {
    return this.#cohort?.site;
  }

  get cohort(): Cohort | undefined {
    return this.#cohort;
  }

  /** What its latest load waits for, or waited for. */
  get lastAwaited(): Awaited | undefined {
    return this.#lastAwaited;
  }

  /** Serves another call, if this one ended as it returned. Nothing else then refers to it. */
  reuse(cohort: Cohort): this | undefined {
    if (this.#cohort !== undefined || this.#state !== 'calling') return undefined;
    this.#cohort = cohort;
    this.#loads = 0;
    return this;
  }

  /** A loader is handing it this promise. */
  noteResult(promise: unknown): void {
    if (this.#cohort !== undefined || this.owner.isAside) this.lastLoad = promise;
  }

  /** It has loaded from `loader`. With nothing awaited, the value is there already. */
  loaded(loader: Profile, awaited: Awaited | undefined, needsKey: boolean): void {
    const last = this.#lastAwaited?.batch;
    if (awaited !== undefined && last?.sent === false && last.loader !== loader && this.#cohort !== undefined)
      this.#cohort.awaitsSeveral ||= this.#loads > 0;
    if (this.#state !== 'calling') {
      this.#loadedLate(loader, awaited, needsKey);
      return;
    }
    this.#cohort?.noteLoad(loader, awaited?.batch, needsKey, true);
    if (awaited !== undefined) this.#loads++;
    if (awaited === undefined || awaited === this.#lastAwaited) return;
    if (this.#lastAwaited !== undefined) {
      this.#earlierAwaited ??= [];
      this.#earlierAwaited.push(this.#lastAwaited);
    }
    this.#lastAwaited = awaited;
  }

  /**
   * It has left a promise pending, and goes on until each has settled. Returns the call to tell of that: itself,
   * or `previous`, if that waits for the same batch and nothing needs to tell the two apart.
   */
  awaits(previous?: Call): Call {
    const call = previous !== undefined && this.#isLike(previous) ? previous : this;
    call.#promises++;
    if (call.#state === 'calling') this.#suspend();
    return call;
  }

  /** Stands in for `settled` as a promise's rejection handler. */
  get failed(): (error: unknown) => never {
    this.#failed ??= this.#rethrower();
    return this.#failed;
  }

  #rethrower(): (error: unknown) => never {
    return (error) => {
      this.settled();
      throw error;
    };
  }

  #isLike(other: Call): boolean {
    const site = this.#cohort?.site;
    return (
      this.#state === 'calling' &&
      other.#state === 'blocked' &&
      other.#cohort === this.#cohort &&
      other.#lastAwaited === this.#lastAwaited &&
      other.#batches === 1 &&
      this.#earlierAwaited === undefined &&
      site?.followed === false &&
      site.coordinator.observers === undefined
    );
  }

  #suspend(): void {
    const cohort = this.#cohort;
    if (cohort === undefined) return;
    cohort.continuesAfterLoads = true;
    this.#untracedBefore = cohort.site.coordinator.untracedLoads;
    this.#state = 'blocked';
    this.turn = cohort.site.coordinator.turns.current;
    if (this.#earlierAwaited !== undefined) for (const awaited of this.#earlierAwaited) this.#block(awaited);
    if (this.#lastAwaited !== undefined) this.#block(this.#lastAwaited);
    this.#earlierAwaited = this.lastLoad = undefined;
    if (this.#batches === 0) this.#run(cohort);
  }

  settled(): void {
    if (--this.#promises === 0) this.end();
    else if (this.#state === 'running' && this.#batches > 0) this.#blockIfAllWait();
    else if (this.#state === 'running') this.#reportListItem();
  }

  /** Its function has returned. Unless that left promises pending, this is its end. */
  returned(): void {
    if (this.#state !== 'calling') return;
    this.#cohort?.noteEnd();
    this.#cohort = this.#lastAwaited = this.#earlierAwaited = this.lastLoad = this.inputs = undefined;
  }

  /** One of the batches that it is blocked on has answered. */
  resume(): void {
    const cohort = this.#cohort;
    if (--this.#batches > 0 || cohort === undefined) return;
    this.#loads = 0;
    if (this.#state === 'running') cohort.leave(this);
    this.#run(cohort.next);
  }

  end(): void {
    const cohort = this.#cohort;
    if (cohort === undefined) return;
    const { site } = cohort;
    if (this.#state === 'running') this.#leave(cohort);
    if (
      this.#state !== 'calling' &&
      !site.followed &&
      site.coordinator.untracedLoads !== this.#untracedBefore
    )
      cohort.suspect();
    cohort.noteEnd();
    this.#cohort =
      this.#lastAwaited =
      this.#earlierAwaited =
      this.lastLoad =
      this.path =
      this.inputs =
        undefined;
  }

  #loadedLate(loader: Profile, awaited: Awaited | undefined, needsKey: boolean): void {
    let cohort = this.#cohort as Cohort;
    const { profile, coordinator } = cohort.site;
    const isSameTurn = this.turn === coordinator.turns.current;
    profile.noteLateLoad();
    // It goes on although some of its loads are still out.
    if (this.#state === 'blocked' && !isSameTurn && awaited !== undefined && this.#promises === 1) {
      this.#cohort = cohort = cohort.next;
    }
    cohort.continuesAfterLoads = true;
    cohort.noteLoad(loader, awaited?.batch, needsKey, isSameTurn && this.#state === 'running');
    if (awaited === undefined) return;
    awaited.batch.hasLateKeys = true;
    this.#loads++;
    if (awaited !== this.#lastAwaited) this.#block(awaited);
    this.#lastAwaited = awaited;
    if (this.#state === 'blocked' && this.#loads < this.#promises) this.#run(cohort);
    else if (this.#state === 'running') this.#blockIfAllWait();
    if (this.#state === 'blocked') this.turn = coordinator.turns.current;
  }

  /** The promises of a list share their call, so each load is taken to be another's. */
  #blockIfAllWait(): void {
    const cohort = this.#cohort as Cohort;
    if (this.#loads < this.#promises) {
      cohort.noteWaking(this);
      return;
    }
    this.#leave(cohort);
    this.#state = 'blocked';
  }

  #block(awaited: Awaited): void {
    this.#batches++;
    awaited.blocked.push(this);
  }

  #run(cohort: Cohort): void {
    this.#cohort = cohort;
    this.#state = 'running';
    cohort.continuesAfterLoads = true;
    cohort.enter(this);
  }

  #leave(cohort: Cohort): void {
    const { isDiagnosed } = cohort.site.coordinator;
    if (cohort.leave(this) && isDiagnosed && this.path !== undefined) this.#reportOwnIo(this, this.path);
  }

  /** One of the promises in the list that it returned has settled, and others are still out. */
  #reportListItem(): void {
    const coordinator = this.#cohort?.site.coordinator;
    if (!coordinator?.isDiagnosed || this.path === undefined) return;
    const { turns } = coordinator;
    turns.touch();
    if (this.turn !== turns.current && !turns.isInternal) this.#reportOwnIo({}, this.path);
  }

  #reportOwnIo(item: object, path: ResponsePath): void {
    let step: ResponsePath | undefined = path;
    while (step !== undefined && typeof step.key !== 'number') step = step.prev;
    for (const observer of this.#cohort?.site.coordinator.observers ?? [])
      observer.onOwnIo?.(this, item, step !== undefined);
  }
}
