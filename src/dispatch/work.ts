import { ANYTHING, Outlook } from './outlook.js';
import type { WaitRecord } from './wait-record.js';

/** What a held batch can be waiting for. Outside work is a resolver's promise that waits on no loader. */
export type WorkKind = 'operation' | 'batch' | 'outsideWork';

/** What released a batch. A `maxWait:` reason names the kind of straggler that was given up on. */
export type BatchReason =
  | 'exhausted'
  | 'level'
  | 'complete'
  | 'deadline'
  | 'full'
  | 'capacity'
  | 'idle'
  | 'timeout'
  | 'immediate'
  | 'retry'
  | `maxWait:${WorkKind}`;

/** How far an operation has got: its context is being built, its `onExecute` hooks are running, or it executes. */
export const Phase = { building: 0, starting: 1, executing: 2 } as const;
export type Phase = (typeof Phase)[keyof typeof Phase];

/** Calls that are waiting for a batch. */
export interface Waiter {
  /** For observers: their field, or the loader whose function they run. */
  readonly name: string;
  /** The earliest phase of the operations that they serve. */
  readonly phase: Phase;
  /** Whether they are a batch function's, for whose answer something unknown waits. */
  readonly servesUnknown: boolean;
  /** Whether they serve only later payloads of `@defer` or `@stream`. */
  readonly deferred: boolean;
  /** Whether one of them has waited for two loaders at once. */
  readonly awaitsSeveral: boolean;
  /** What follows the batch's answer. */
  afterAnswer(): Outlook;
}

/** Calls that are pending and wait for no batch of their own, so that they may yet bring keys. */
export interface Work extends Waiter {
  readonly kind: 'batch' | 'outsideWork';
  readonly level: number;
  /** Whether fields are selected below it. */
  readonly hasChildren: boolean;
  /** Given up on as a straggler: it holds nothing more. */
  readonly dismissed: boolean;
  /** How much longer its present I/O should take. */
  remainingMs(now: number): number;
  /** What follows that I/O. */
  outlook(): Outlook;
  /** Whether it has made no load since `batch` began, and could be awaiting that batch through shared code. */
  mayAwait(batch: Batch): boolean;
  /** Whether its operations load from the very instance that `batch` belongs to. */
  reaches(batch: Batch): boolean;
  /** How the waits of one loader's batches for this kind of work have ended. */
  recordOf(loader: object): WaitRecord;
  /** Whether to wait for it, going by that record. Ask this last, as the answer is noted. */
  isWorthWaitingFor(batch: Batch): boolean;
  dismiss(): void;
}

/** The level of a batch whose keys were loaded outside any operation. It is kept apart from those that are held. */
export const NO_LEVEL = 0;

/** One call of a batch function, as far as the timing of its batch needs to know it. */
export interface Part {
  readonly keyCount: number;
  /** Whether no further key can join it. */
  readonly isFull: boolean;
  /** Whether the code that `owner` stands for, an operation or another part, can add keys to its batch. */
  isReachedBy(owner: object): boolean;
  /** Calls the batch function. Must not throw. */
  send(reason: BatchReason, wave: number): void;
}

/** What is known of a loader. It is the same object in every request. */
export interface LoaderProfile {
  /** Whether each query of a request has an instance of its own, whose batches no other query can add to. */
  readonly isPerOperation: boolean;
  /** What is expected of its function, from call to answer. */
  call(): Outlook;
}

/**
 * The keys that leave together, and who waits for them. Most batches have one part. Where several DataLoaders end
 * in one merged function, each adds a part, and the call queue makes one call of them all.
 */
export class Batch {
  readonly parts: Part[] = [];
  /** Who waits for it, each with the time of their latest key if the strategy is timed. */
  readonly waiters = new Map<Waiter, number>();
  sent = false;
  /** It leaves at the end of the turn, whatever else is pending. */
  isUrgent = false;
  /** The latest turn in which values of it arrived. */
  answeredIn: number | undefined = undefined;
  keysWhenHeld = 0;
  heldSince: number | undefined = undefined;
  heldFor: WorkKind | undefined = undefined;
  /** Whether a key arrived because some outside work finished. */
  followsOutsideWork = false;
  /** Whether a key was loaded after an `await`. */
  hasLateKeys = false;
  /** Whether a key came from another batch's function. */
  hasNestedKeys = false;
  /** The kinds of work that often do I/O first, and that have added a key without. */
  loadedAtOnceBy: Set<object> | undefined = undefined;
  /** Batches of its loader that DataLoader would have sent first, and that one of its callers waits for too. */
  follows: Set<Batch> | undefined = undefined;
  #hasUnknownWaiter = false;
  #phase: Phase = Phase.executing;
  #settledParts = 0;
  #visiting = false;

  constructor(
    readonly loader: LoaderProfile,
    readonly level: number,
    /** The turn in which its first key arrived. */
    readonly turn: number,
  ) {}

  get keyCount(): number {
    let count = 0;
    for (const part of this.parts) count += part.keyCount;
    return count;
  }

  get isFull(): boolean {
    return this.parts.some((part) => part.isFull);
  }

  /** Whether an operation, or the functions of another batch, can add keys to it. */
  isReachedBy(other: object): boolean {
    const owners = other instanceof Batch ? other.parts : [other];
    return owners.some((owner) => this.parts.some((part) => part.isReachedBy(owner)));
  }

  /** Those who wait for `other` now wait for this one. */
  addWaitersOf(other: Batch): this {
    for (const [waiter, since] of other.waiters) this.waiters.set(waiter, since);
    for (const kind of other.loadedAtOnceBy ?? [])
      this.loadedAtOnceBy = (this.loadedAtOnceBy ?? new Set()).add(kind);
    if (other.#hasUnknownWaiter) this.noteUnknownWaiter(other.#phase);
    this.isUrgent ||= other.isUrgent;
    this.followsOutsideWork ||= other.followsOutsideWork;
    this.hasLateKeys ||= other.hasLateKeys;
    this.hasNestedKeys ||= other.hasNestedKeys;
    return this;
  }

  notePartSettled(): void {
    if (++this.#settledParts === this.parts.length) this.waiters.clear();
  }

  /** Code that the coordinator cannot follow waits for it, on behalf of an operation in `phase`. */
  noteUnknownWaiter(phase: Phase): void {
    this.#hasUnknownWaiter = true;
    if (phase < this.#phase) this.#phase = phase;
  }

  /**
   * Whether something waits for it, itself or through other batch functions, that is not known to be a field or a
   * batch of its request. That may be the very work that it would be held for.
   */
  get hasUnknownWaiter(): boolean {
    if (this.#hasUnknownWaiter || !this.hasNestedKeys || this.#visiting) return this.#hasUnknownWaiter;
    this.#visiting = true;
    let found = false;
    for (const waiter of this.waiters.keys()) found ||= waiter.servesUnknown;
    this.#visiting = false;
    return found;
  }

  /** The earliest phase of the operations that wait for it, themselves or through other batch functions. */
  get phase(): Phase {
    let phase = this.#phase;
    if (!this.hasNestedKeys || this.#visiting) return phase;
    this.#visiting = true;
    for (const waiter of this.waiters.keys()) phase = Math.min(phase, waiter.phase) as Phase;
    this.#visiting = false;
    return phase;
  }

  /** Whether only later payloads wait for it. */
  get deferred(): boolean {
    if (this.hasUnknownWaiter || this.#visiting) return false;
    this.#visiting = true;
    let deferred = true;
    for (const waiter of this.waiters.keys()) deferred &&= waiter.deferred;
    this.#visiting = false;
    return deferred;
  }

  /** What follows its answer, for the payload under way. */
  afterAnswer(): Outlook {
    // Batch functions that load from each other can wait in a circle.
    if (this.hasUnknownWaiter || this.#visiting) return ANYTHING;
    this.#visiting = true;
    const outlook = new Outlook();
    for (const waiter of this.waiters.keys()) if (!waiter.deferred) outlook.include(waiter.afterAnswer());
    this.#visiting = false;
    return outlook;
  }
}
