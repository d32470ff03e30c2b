import type { AsyncResource } from 'node:async_hooks';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { Batch } from '../dispatch/work.js';
import { ignore } from '../support/promises.js';
import { processWide } from '../support/runtime.js';
import { isThenable } from '../support/validate.js';
import type { Owner } from '../tracking/owner.js';
import type { Answer, Caller } from './caller.js';
import { type FetchOwner, isFetch, KeyOwners } from './owners.js';
import type { Recording } from './recording.js';
import { planSecondTries, type Share, type ShareAt } from './second-tries.js';
import type { LoaderSetup } from './setup.js';

/**
 * A function that catches its driver's error and returns it for every key has failed as surely as one that throws. It
 * may make a new error for each key. Errors that differ in both message and cause are each their own key's answer.
 */
function failsEveryKey(values: readonly unknown[]): boolean {
  const [first] = values;
  const isLikeFirst = (value: unknown): boolean =>
    value instanceof Error &&
    first instanceof Error &&
    (value.message === first.message || (value.cause !== undefined && value.cause === first.cause));
  return values.length > 0 && values.every(isLikeFirst);
}

/** Marks the error of a fetch that outlasted its `timeoutMs`. */
export const timeouts: WeakSet<object> = processWide('timeouts', () => new WeakSet());

/** A fetch, as far as its answers need it. */
export interface Answered extends FetchOwner {
  readonly setup: LoaderSetup & { mayRepeat(owner: Owner | undefined): boolean };
  readonly coordinator: Coordinator;
  readonly batch: Batch;
  readonly keys: readonly unknown[];
  readonly callers: readonly Caller[];
  readonly fields: ReadonlyMap<Owner | undefined, ReadonlySet<string>> | undefined;
  readonly state: AsyncResource | undefined;
  readonly answers: Answers;
  readonly recording: Recording | undefined;
  readonly isSecondTry: boolean;
  readonly isQueued: boolean;
  secondTry(caller: Caller, indexes: Iterable<number>): Answered;
  endCall(): void;
  progress(): void;
  settle(): void;
}

/** A second try that has begun, with each key's place in it. */
interface Try {
  readonly answer: Promise<Answer>;
  readonly places: ReadonlyMap<number, number>;
}

const isError = (value: unknown): boolean => value instanceof Error;

/**
 * Gives each caller of a fetch what it would have got from a call of its own.
 *
 * Usually that is its stretch of the values. But a fetch may hold keys that DataLoader would have sent apart. If it
 * then fails, one caller's key may be to blame, so each gets a second try.
 */
export class Answers {
  /** What its function has loaded from, and its second tries. A tick has a fetch once it has been queued. */
  awaits: Set<{ readonly fetch: Answered | undefined }> | undefined = undefined;
  /** Whether a caller got the failure of a whole call, or a value that was made from one. */
  hasFailed = false;
  #answer: Answer | undefined = undefined;
  #mayTryAgain = true;
  #failsEveryKey: boolean | undefined = undefined;
  /** Says whether the values that are promises all fail alike, as when each waits for one query. */
  #allFail: Promise<boolean> | undefined = undefined;
  #tries: Map<Share, Try> | undefined = undefined;
  /** How many promises keep the fetch in flight. */
  #pending = 0;

  constructor(private readonly fetch: Answered) {}

  get isAnswered(): boolean {
    return this.#answer !== undefined;
  }

  get hasSecondTries(): boolean {
    return this.#tries !== undefined;
  }

  /** Whether its keys may be together only because of the plugin. Those that such a fetch loads in turn may be too. */
  get isMerged(): boolean {
    const fetches = new Set([this.fetch]);
    for (const { callers, owners, batch } of fetches) {
      if (callers.length > 1 || owners.size > 1) return true;
      if (callers[0]?.tick === undefined && batch.heldSince !== undefined) return true;
      for (const owner of owners) if (isFetch(owner)) fetches.add(owner as Answered);
    }
    return false;
  }

  /** Whether its function has loaded from a call that failed. Any of its values may then be an error or a fallback. */
  get #isTainted(): boolean {
    return (
      this.awaits !== undefined &&
      [...this.awaits].some(({ fetch }) => fetch?.answers.hasFailed && !fetch.isSecondTry)
    );
  }

  /** The function has given one value per key. A lazy promise among them is read once, here. */
  succeed(given: readonly unknown[]): void {
    if (this.isAnswered) return;
    const values = given.some(isThenable) ? given.map((value) => this.#watch(value)) : given;
    const { record } = this.fetch.recording ?? {};
    if (record) record.failedKeys += values.filter(isError).length;
    this.#begin({ values }, this.#isTainted || this.#mayBeOneFailure(values));
  }

  /** A function may word one failure anew for each key. Only a second try can tell, and `keepCaches` pays for one. */
  #mayBeOneFailure(values: readonly unknown[]): boolean {
    if (failsEveryKey(values)) return true;
    const { callers, owners, setup, isQueued } = this.fetch;
    const joinsOwnTicks = callers.length > 1 && owners.size === 1 && callers[0]?.tick !== undefined;
    const { keepsCaches } = setup.partition.request.settings;
    return joinsOwnTicks && !isQueued && keepsCaches === true && values.every(isError);
  }

  /** The function has failed as a whole. Callers that get no second try are given `error`. */
  fail(error: unknown, shown: unknown = error): void {
    if (this.isAnswered) return;
    const name = (error as Error | undefined)?.name;
    const { record } = this.fetch.recording ?? {};
    if (record) Object.assign(record, { error: shown, failedKeys: record.keys.length });
    this.#mayTryAgain = name !== 'AbortError' && name !== 'TimeoutError' && !timeouts.has(error as object);
    this.#begin({ error }, true);
  }

  /**
   * The function waits for one of its own keys, as when it loads each folder's parent and is given both a folder and
   * its parent. It will never answer, so its keys are fetched apart.
   */
  split(): void {
    const { callers } = this.fetch;
    const isTried = (shareAt: ShareAt): boolean =>
      callers.every((caller) => positionsOf(caller).every((position) => shareAt(caller, position)));
    const shareAt = [false, true].map((byKey) => this.#plan(callers, byKey, () => true)).find(isTried);
    if (this.isAnswered || shareAt === undefined) return;
    this.#answer = {
      error: new Error(`The function of loader "${this.fetch.setup.name}" waits for its own keys.`),
    };
    this.#hold(() => this.#tryAgain(callers, shareAt, false));
  }

  /** A caller that joins after the answer is served as the others were. */
  noteJoined(caller: Caller): void {
    const answer = this.#answer;
    if (answer !== undefined)
      this.#serve([caller], answer.values === undefined || this.#isTainted || failsEveryKey(answer.values));
  }

  #begin(answer: Answer, isDoubtful: boolean): void {
    this.#answer = answer;
    this.#hold(() => this.#serve(this.fetch.callers, isDoubtful));
  }

  #serve(callers: readonly Caller[], isDoubtful: boolean): void {
    if (isDoubtful) this.#tryAgain(callers, this.#plan(callers), true);
    else for (const caller of callers) caller.resolve(this.#valuesFor(caller, callers));
  }

  #valuesFor(caller: Caller, callers: readonly Caller[]): readonly unknown[] {
    const all = this.#answer?.values as readonly unknown[];
    const { offset, owners } = caller;
    const values = owners.count === all.length ? all : all.slice(offset, offset + owners.count);
    // Besides the answer itself, only a value that is a promise keeps the fetch in flight.
    if (this.#pending === 0 || !values.some(isThenable)) return values;
    return values.map((value, position) =>
      isThenable(value) ? this.#later(value, caller, position, callers) : value,
    );
  }

  /** Only when a promised value arrives does it show whether the call behind it has failed. */
  #later(
    value: PromiseLike<unknown>,
    caller: Caller,
    position: number,
    callers: readonly Caller[],
  ): Promise<unknown> {
    const check = (doAllFail: boolean): unknown => {
      if (!doAllFail && !this.#isTainted) return value;
      const share = this.#planOnce(callers)(caller, position);
      if (share === undefined) {
        if (this.#isTainted) this.#taint(caller, position);
        return value;
      }
      this.#start([share]);
      return this.#valueFrom(share, caller, position);
    };
    return this.#await(
      value.then(
        () => check(false),
        // Where the values come from other loaders, those tell of a failure themselves.
        () => (this.awaits === undefined && this.isMerged ? this.#doAllFail().then(check) : check(false)),
      ),
    );
  }

  #doAllFail(): Promise<boolean> {
    const values = this.#answer?.values as readonly unknown[];
    this.#allFail ??= Promise.any(
      values.map((value) => (isError(value) ? Promise.reject(value) : value)),
    ).then(
      () => false,
      ({ errors }: AggregateError) => failsEveryKey(errors),
    );
    return this.#allFail;
  }

  readonly #plans = new WeakMap<object, ShareAt>();

  #planOnce(callers: readonly Caller[]): ShareAt {
    if (!this.#plans.has(callers)) this.#plans.set(callers, this.#plan(callers));
    return this.#plans.get(callers) as ShareAt;
  }

  #plan(callers: readonly Caller[], byKey = false, mayRepeat = this.fetch.setup.mayRepeat): ShareAt {
    const { keys, fields, setup, coordinator } = this.fetch;
    if (!this.#mayTryAgain || setup.forwards || coordinator.signal?.aborted) return () => undefined;
    const variantOf = (owners: Iterable<Owner | undefined> = fields?.keys() ?? []): string =>
      fields
        ? JSON.stringify(
            [...new Set([...new Set(owners)].flatMap((owner) => [...(fields.get(owner) ?? [])]))].sort(),
          )
        : '';
    return planSecondTries(callers, { keyCount: keys.length, mayRepeat, variantOf }, byKey);
  }

  #tryAgain(callers: readonly Caller[], shareAt: ShareAt, mayWait: boolean): void {
    const sharesOf = callers.map((caller) =>
      positionsOf(caller).map((position) => shareAt(caller, position)),
    );
    this.#start(sharesOf.flat().filter((share) => share !== undefined));
    callers.forEach((caller, index) => {
      this.#answerFrom(
        sharesOf[index] as (Share | undefined)[],
        caller,
        mayWait && caller.settlesTogether === true,
      );
    });
  }

  /** `shares` has the second try of each of the caller's keys, where it has one. */
  #answerFrom(shares: readonly (Share | undefined)[], caller: Caller, waitsForAll: boolean): void {
    const [first] = shares;
    if (shares.some((share) => share !== first)) {
      const values = shares.map((share, position) => this.#await(this.#valueFrom(share, caller, position)));
      if (waitsForAll) Promise.allSettled(values).then(() => caller.resolve(values));
      else caller.resolve(values);
      return;
    }
    const give = (answer: Answer, placeOf: (index: number) => number): void => {
      if (answer.values === undefined) caller.reject(answer.error);
      else
        caller.resolve(
          positionsOf(caller).map((position) => answer.values[placeOf(caller.offset + position)]),
        );
    };
    const retry = first && this.#tries?.get(first);
    if (retry === undefined) {
      for (const position of positionsOf(caller)) this.#keepFailure(caller, position);
      give(this.#answer as Answer, (index) => index);
    } else {
      retry.answer.then((answer) => give(answer, (index) => retry.places.get(index) as number));
    }
  }

  /** What one key comes to: the value of its second try, or without one the fetch's own. */
  async #valueFrom(share: Share | undefined, caller: Caller, position: number): Promise<unknown> {
    const retry = share && this.#tries?.get(share);
    if (retry === undefined) this.#keepFailure(caller, position);
    const answer = retry === undefined ? (this.#answer as Answer) : await retry.answer;
    const index = caller.offset + position;
    const value = answer.values?.[retry?.places.get(index) ?? index];
    if (answer.values !== undefined && !isError(value)) return value;
    // As after any call that has failed as a whole, the next load asks again.
    if (answer.values === undefined) caller.evict(position);
    throw answer.values === undefined ? answer.error : value;
  }

  #keepFailure(caller: Caller, position: number): void {
    if (this.#answer?.values === undefined) this.hasFailed = true;
    else if (this.#isTainted || this.#failsMergedFetch) this.#taint(caller, position);
  }

  /**
   * Whether it has given an error for every key, and the function of a merged fetch has loaded those keys. They would
   * have come in several ticks, so that fetch needs second tries, which must not find the errors in the cache.
   */
  get #failsMergedFetch(): boolean {
    const { keys, owners } = this.fetch;
    this.#failsEveryKey ??= keys.length > 1 && failsEveryKey(this.#answer?.values ?? []);
    return (
      this.#failsEveryKey &&
      [...owners].some((owner) => isFetch(owner) && (owner as Answered).answers.isMerged)
    );
  }

  /** The value may be another key's failure. A load that would have had a call of its own must not find it cached. */
  #taint(caller: Caller, position: number): void {
    const { partition } = this.fetch.setup;
    this.hasFailed = true;
    if (this.isMerged || (partition.isShared && !partition.request.settings.keepsCaches))
      caller.evict(position);
  }

  /** Sends the second tries that have yet to begin, as one wave. */
  #start(shares: readonly Share[]): void {
    const { fetch } = this;
    const fresh = [...new Set(shares)].filter((share) => !this.#tries?.has(share));
    if (fresh.length === 0) return;
    const { record } = fetch.recording ?? {};
    if (record) record.failedKeys = 0;
    fetch.endCall();
    fetch.coordinator.release(
      fresh.map((share) => this.#secondTry(share)),
      () => 'retry',
    );
  }

  #secondTry(share: Share): Batch {
    const { fetch } = this;
    const indexes = [...share.keys.keys()];
    const owners = new KeyOwners();
    for (const owner of share.keys.values()) owners.add(owner);
    let give: (answer: Answer) => void = ignore;
    const answer = new Promise<Answer>((resolve) => {
      give = resolve;
    });
    const retry = fetch.secondTry(
      {
        offset: 0,
        owners,
        tick: share,
        state: share.state ?? fetch.state,
        resolve: (values) => give({ values }),
        reject: (error) => give({ error }),
        evict: (position) => this.evict(indexes[position] as number),
      },
      indexes,
    );
    this.#tries ??= new Map();
    this.#tries.set(share, { answer, places: new Map(indexes.map((index, place) => [index, place])) });
    this.awaits = (this.awaits ?? new Set()).add({ fetch: retry });
    this.#await(
      answer
        .then(({ values }) => values && Promise.allSettled(values))
        .then(() => {
          this.hasFailed ||= retry.answers.hasFailed;
        }),
    );
    return retry.batch;
  }

  /** Takes a key out of its loader's cache. */
  evict(index: number): void {
    for (const caller of this.fetch.callers) {
      const position = index - caller.offset;
      if (position >= 0 && position < caller.owners.count) caller.evict(position);
    }
  }

  #watch(value: unknown): unknown {
    if (!isThenable(value)) return value;
    const promise = Promise.resolve(value);
    const { record } = this.fetch.recording ?? {};
    if (record) promise.catch(() => record.failedKeys++);
    return this.#await(promise);
  }

  /** Keeps the fetch in flight until a promise has settled. */
  #await<Value>(pending: PromiseLike<Value>): Promise<Value> {
    const promise = Promise.resolve(pending);
    const arrived = (): void => this.#release();
    this.#pending++;
    promise.then(arrived, arrived);
    return promise;
  }

  #hold(serve: () => void): void {
    serve();
    this.#pending++;
    this.#release();
  }

  #release(): void {
    if (--this.#pending > 0) {
      this.fetch.progress();
      return;
    }
    this.awaits = undefined;
    this.fetch.settle();
  }
}

const positionsOf = ({ owners }: Caller): number[] =>
  Array.from({ length: owners.count }, (_, position) => position);
