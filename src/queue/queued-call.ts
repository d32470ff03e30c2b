import { AsyncLocalStorage } from 'node:async_hooks';
import { afterMicrotasks, outsideRequests, processWide } from '../support/runtime.js';
import { hosting, type Merged, type Origin } from './host.js';
import type { CallEvent } from './options.js';
import { type Outcome, outcomeOf } from './outcome.js';
import { secondTries } from './second-tries.js';
import type { Slots, Ticket } from './slots.js';

/** One merged function, with what it shares with the others of its queue. */
export interface Source extends Merged {
  /** To begin error messages with. */
  readonly title: string;
  readonly fn: (keys: unknown[], ...args: unknown[]) => unknown;
  /** Set once the function has changed its array of keys. Its callers are not merged from then on. */
  changesKeys: boolean;
  /** How many callers in a row it has answered without waiting for any I/O. */
  instantCallers: number;
  readonly slots: Slots;
  readonly maxWaitMs: number;
  readonly onCall: ((event: CallEvent) => void) | undefined;
}

export interface Answer {
  /** One for each of the caller's keys. */
  readonly values: unknown[];
  /** Whether other callers may get the same objects. */
  readonly areShared: boolean;
}

/** One use of a merged function, which waits for its values. */
export interface Caller {
  readonly keys: readonly unknown[];
  /** For each key, a value that is the same for all equal keys. */
  readonly ids: readonly unknown[];
  /** The most keys that a call may have if it serves this caller and others. */
  readonly maxBatchSize: number;
  readonly origins: readonly Origin[];
  readonly since: number;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/**
 * A function that has answered this many callers in a row from memory has no connection to save. Its calls then leave at the
 * end of the tick, since to interleave requests and copy their rows would cost more than merging gains.
 */
const INSTANT_CALLERS = 200;

/** A socket that a function opens keeps its async-local state for good, so this is emptied when the call ends. */
interface Scope {
  call: QueuedCall | undefined;
}
const scopes = processWide('queueScopes', () => new AsyncLocalStorage<Scope>());

/** The call whose function is running the present code. */
export const enclosingCall = (): QueuedCall | undefined => scopes.getStore()?.call;

/** One call of a merged function. It gathers callers until it leaves, and then gives each its part of the answer. */
export class QueuedCall implements Ticket {
  readonly #callers: Caller[] = [];
  readonly #keys: unknown[] = [];
  /** By id: each key's place among `#keys`. */
  readonly #places = new Map<unknown, number>();
  readonly #openedAt = performance.now();
  #maxBatchSize = Number.POSITIVE_INFINITY;
  #isSecondTry = false;

  constructor(
    private readonly source: Source,
    private readonly args: readonly unknown[],
    /** A call that a merged function makes uses that function's slot. To wait for another could deadlock. */
    private readonly isNested: boolean,
    /** Called as it leaves. No caller may join from then on. */
    private readonly onLeave?: (call: QueuedCall) => void,
  ) {}

  get name(): string {
    return this.source.name;
  }

  get callerCount(): number {
    return this.#callers.length;
  }

  /** Its keys and further arguments. */
  get inputs(): unknown[] {
    return [...this.#keys, ...this.args];
  }

  get origins(): Origin[] {
    return [...new Set(this.#callers.flatMap(({ origins }) => origins))];
  }

  hasRoomFor({ ids, maxBatchSize }: Caller): boolean {
    const room = Math.min(this.#maxBatchSize, maxBatchSize) - this.#keys.length;
    return ids.length <= room || new Set(ids.filter((id) => !this.#places.has(id))).size <= room;
  }

  add(caller: Caller): void {
    this.#callers.push(caller);
    this.#maxBatchSize = Math.min(this.#maxBatchSize, caller.maxBatchSize);
    caller.ids.forEach((id, index) => {
      if (!this.#places.has(id)) this.#places.set(id, this.#keys.push(caller.keys[index]) - 1);
    });
  }

  enqueue(): void {
    const { slots, instantCallers } = this.source;
    if (this.isNested) slots.letPass(this);
    else slots.wait(this);
    if (instantCallers >= INSTANT_CALLERS) afterMicrotasks(() => slots.hurry(this))();
  }

  leave(): void {
    this.onLeave?.(this);
    outsideRequests(() => this.run(false));
  }

  /** Calls the function now, in the present async-local state. */
  async run(isIsolated: boolean): Promise<void> {
    const { source, isNested } = this;
    const { fn, title, slots } = source;
    const [keys, callers] = [this.#keys, this.#callers];
    const startedAt = performance.now();
    const waitedMs = startedAt - this.#openedAt;
    const scope: Scope = { call: this };
    const call = (): Promise<Outcome> =>
      scopes.run(scope, () => outcomeOf(title, keys, (given) => fn(given, ...this.args)));
    const departure = {
      merged: source,
      slots,
      keys,
      callers,
      waitedMs,
      isIsolated,
      isSecondTry: this.#isSecondTry,
    };

    if (!isNested) slots.take();
    let isInstant = true;
    afterMicrotasks(() => {
      isInstant = false;
    })();
    let outcome: Outcome;
    try {
      outcome = await (hosting.host?.aroundCall(departure, call) ?? call());
    } catch (error) {
      // A tracer of the app's has thrown. The slot must still come free, and the callers get an answer.
      outcome = { failure: { error } };
    }
    source.instantCallers = isInstant ? source.instantCallers + callers.length : 0;
    source.changesKeys ||= outcome.hasChangedKeys === true;
    if (!isNested) slots.free();
    scope.call = undefined;

    source.onCall?.({
      name: source.name || 'anonymous',
      callers: callers.length,
      keys: keys.length,
      waitedMs,
      durationMs: performance.now() - startedAt,
      outcome: outcome.failure === undefined ? 'ok' : 'failed',
      ...outcome.failure,
    });
    const retried = outcome.failure && this.#tryAgain();
    for (const caller of callers) if (!retried?.has(caller)) this.#answer(caller, outcome);
  }

  #answer({ ids, resolve, reject }: Caller, { values, failure }: Outcome): void {
    if (values === undefined) reject(failure?.error);
    else
      resolve({
        values: ids.map((id) => values[this.#places.get(id) as number]),
        areShared: this.#callers.length > 1,
      });
  }

  /** Gives the callers that get a second try. */
  #tryAgain(): Set<Caller> {
    const { source } = this;
    // When each try sits through a pool's timeout, halving would make a caller sit through it many times.
    const overdueSince = performance.now() - source.maxWaitMs;
    const groups = secondTries(
      this.#callers,
      ({ ids }) => [...new Set(ids.map((id) => this.#places.get(id)))].join(),
      [...this.#places.values()].join(),
      ({ since }) => since <= overdueSince || source.changesKeys,
    );
    for (const group of groups) {
      const call = new QueuedCall(source, this.args, this.isNested);
      call.#isSecondTry = true;
      for (const caller of group) call.add(caller);
      call.enqueue();
    }
    return new Set(groups.flat());
  }
}
