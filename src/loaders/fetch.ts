import type { AsyncResource } from 'node:async_hooks';
import type { Coordinator } from '../dispatch/coordinator.js';
import { Batch, type BatchReason, type Part } from '../dispatch/work.js';
import { BatchSite } from '../tracking/batch-site.js';
import { type Awaited, Call } from '../tracking/call.js';
import { Cohort } from '../tracking/cohort.js';
import { runWithin } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import { type Answered, Answers } from './answers.js';
import type { Caller } from './caller.js';
import { type FetchOwner, isFetch, operationsBehind } from './owners.js';
import { Recording } from './recording.js';
import { type BatchReport, type LoaderSetup, UNREPORTED } from './setup.js';

/** What a kind of loader does for its fetches. */
export interface Fetcher extends LoaderSetup {
  /** Calls the batch function through `fetch.run`, and gives what comes of it to `fetch.answers`. Must not throw. */
  start(fetch: Fetch): void;
  /** Whether the function may be called once more with this owner's keys. */
  mayRepeat(owner: Owner | undefined): boolean;
}

/** One call of one loader's batch function, from its first key until it has answered. It is a part of a batch. */
export class Fetch implements Part, Awaited, FetchOwner, Answered {
  readonly keys: unknown[] = [];
  readonly callers: Caller[] = [];
  readonly owners = new Set<Owner | undefined>();
  readonly blocked: Call[] = [];
  readonly coordinator: Coordinator;
  readonly answers: Answers = new Answers(this);
  /** Present only while something observes. */
  readonly recording: Recording | undefined;
  /** Where its function's own loads are made. */
  partition: Partition;
  /** For a projection: the fields that each owner has asked for. */
  fields: Map<Owner | undefined, Set<string>> | undefined = undefined;
  /** Set when keys have come that it had no room for. */
  isClosed = false;
  isSecondTry = false;
  /** Whether its function has handed the keys to a call queue. */
  isQueued = false;
  reason: BatchReason = 'exhausted';
  wave = 0;
  #atEnd: (() => void)[] = [];
  /** The call of its function. */
  #call: Call | undefined = undefined;
  /** How busy the server was when its function was called, where that is measured. */
  #loadLevel: number | undefined = undefined;
  #sentAt = 0;

  constructor(
    readonly setup: Fetcher,
    readonly batch: Batch,
    report: BatchReport | undefined = setup.reportAs?.(),
  ) {
    this.partition = setup.partition;
    this.coordinator = setup.partition.request.coordinator;
    this.recording = Recording.of(this, report);
    batch.parts.push(this);
  }

  /** Makes one with a batch to itself. */
  static alone(setup: Fetcher, level: number, report?: BatchReport): Fetch {
    const { current } = setup.partition.request.coordinator.turns;
    return new Fetch(setup, new Batch(setup.profile, level, current), report);
  }

  get fetch(): this {
    return this;
  }

  get keyCount(): number {
    return this.keys.length;
  }

  get isFull(): boolean {
    return this.isClosed || this.keys.length === this.setup.maxBatchSize;
  }

  /** Hands its batch to whoever will send it. One that keeps its own time is in flight, to the others, from now on. */
  open(): void {
    const { timing } = this.setup;
    if (timing === undefined) {
      this.coordinator.hold(this.batch);
    } else {
      this.#beginCall(false).awaits();
      timing.opened(this.batch);
    }
  }

  /** A caller waits for keys that are among `keys`. It may come at any time until the fetch has settled. */
  join(caller: Caller): void {
    this.callers.push(caller);
    for (const owner of caller.owners.all()) this.owners.add(owner);
    this.answers.noteJoined(caller);
  }

  atEnd(callback: () => void): void {
    this.#atEnd.push(callback);
  }

  isReachedBy(other: object): boolean {
    const { partition, profile } = this.setup;
    const owner = other as Owner;
    if (!partition.isShared || (!profile.isPerOperation && owner.partition === partition)) return true;
    const own = operationsBehind(this);
    return operationsBehind(owner).some((operation) => own.includes(operation));
  }

  /** The function runs in the async-local state of the first caller, whatever happens to release the batch. */
  send(reason: BatchReason, wave: number): void {
    const { setup, state } = this;
    this.reason = reason;
    this.wave = wave;
    if (state === undefined) setup.start(this);
    else state.runInAsyncScope(setup.start, setup, this);
  }

  get state(): AsyncResource | undefined {
    return this.callers[0]?.state;
  }

  /** Calls the batch function, as the owner of its loads and in sight of observers. */
  run(fn: () => unknown): unknown {
    const observed = this.recording?.begin(fn) ?? fn;
    this.#loadLevel = this.coordinator.beginCall();
    this.#sentAt = this.coordinator.turns.now;
    if (this.#call !== undefined) return runWithin(this.#call, observed);
    const call = this.#beginCall(true);
    const result = runWithin(call, observed);
    call.awaits();
    return result;
  }

  /** Its keys have waited in a call queue. To learn that as the function's time would make batches stay longer. */
  noteQueueTime(ms: number): void {
    const call = this.#call;
    if (call !== undefined && this.coordinator.turns.isTimed)
      call.since = Math.min(call.since + ms, performance.now());
  }

  secondTry(caller: Caller, indexes: Iterable<number>): Fetch {
    const fetch = Fetch.alone(this.setup, this.batch.level, this.recording?.forSecondTry() ?? UNREPORTED);
    const owners = caller.owners.all();
    fetch.batch.addWaitersOf(this.batch);
    fetch.partition = this.partition;
    fetch.isSecondTry = true;
    fetch.fields = this.fields && new Map([...this.fields].filter(([owner]) => owners.includes(owner)));
    for (const index of indexes) fetch.keys.push(this.keys[index]);
    fetch.join(caller);
    return fetch;
  }

  /** The call of its function is over, even if second tries are still to answer its loads. */
  endCall(): void {
    const call = this.#call;
    if (call?.owner === this) this.#leave(call);
    this.recording?.end();
  }

  /** Some of its values have arrived. */
  progress(): void {
    this.coordinator.noteAnswer(this.batch);
  }

  /** All of its values have arrived, or it has failed. */
  settle(): void {
    // Its end comes first, as it is the function's own I/O that began this turn.
    if (this.#call?.owner === this) this.#leave(this.#call);
    this.progress();
    for (const call of this.blocked.splice(0)) call.resume();
    for (const callback of this.#atEnd.splice(0)) callback();
    this.batch.notePartSettled();
    this.setup.timing?.settled?.(this.batch);
    this.recording?.end();
  }

  /** The functions of a batch's parts count as one piece of work, however many operations there are. */
  #beginCall(startsWithWave: boolean): Call {
    const { partition, name, profile } = this.setup;
    const first = (this.batch.parts[0] as Fetch).#call?.cohort;
    const cohort =
      first ?? new Cohort(new BatchSite(partition.request, name, profile, this.batch, startsWithWave), 0);
    this.#call = new Call(this, cohort);
    return this.#call;
  }

  /** What its function leaves running, such as a socket, keeps the call. So the call must let go of the fetch. */
  #leave(call: Call): void {
    const { coordinator } = this;
    const { profile, partition } = this.setup;
    // The time of a function that loads from other loaders includes their holds. A call queue merges by itself.
    const showsQueueing = profile.stage(0).loaders.size === 0 && !this.isQueued;
    if (this.#loadLevel !== undefined)
      coordinator.endCall(
        this.#loadLevel,
        coordinator.turns.now - this.#sentAt,
        showsQueueing ? profile.durations : undefined,
      );
    coordinator.gains.hasUnqueuedCalls ||= !this.isQueued;
    call.end();
    const [first] = this.owners;
    const { id } = partition.request;
    const heir = isFetch(first) ? operationsBehind(first)[0] : first;
    // A global loader's function runs outside the requests that it serves.
    call.owner = heir?.partition?.request.id === id ? heir : id;
  }
}
