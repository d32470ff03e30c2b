import type { WaitRecord } from './wait-record.js';
import type { Batch, Work } from './work.js';

/** Pending work, or the operations of a request that have yet to execute. */
export type WaitedFor = Pick<Work, 'recordOf'>;

/** Judges the waits of one request. Each record is charged, or given a proof, at most once for it. */
export class Waits {
  readonly #waitedFor = new Map<Batch, Set<WaitedFor>>();
  /** For each loader, the paused records that let a batch leave, and until when it could have waited. */
  readonly #refused = new Map<object, Map<WaitRecord, number>>();
  /** The batches that have given up on work that is still running. */
  readonly #stalled = new Map<WaitedFor, Batch[]>();
  readonly #gained = new Set<WaitRecord>();
  readonly #proved = new Set<WaitRecord>();
  readonly #charged = new Set<WaitRecord>();

  /** How the waits for each record have gone so far. */
  readonly #outcomes = new Map<WaitRecord, 'clean' | 'stalled' | 'blocked'>();
  /** The resting records that let a batch leave, each with its loader and until when that could have waited. */
  readonly #resting = new Map<
    WaitRecord,
    { readonly loader: object; readonly until: number; isInTime: boolean }
  >();
  #answeredAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly maxWaitMs: number) {}

  /** Whether `batch` is to wait for `work`, which could bring it a key. */
  ask(work: WaitedFor, batch: Batch): boolean {
    const record = work.recordOf(batch.loader);
    if (record.stalls.isResting && !this.#resting.has(record))
      this.#resting.set(record, {
        loader: batch.loader,
        until: performance.now() + this.maxWaitMs,
        isInTime: true,
      });
    if (record.allowsWait) {
      this.#waitedFor.set(batch, (this.#waitedFor.get(batch) ?? new Set<WaitedFor>()).add(work));
      return true;
    }
    const refused = this.#refused.get(batch.loader) ?? new Map<WaitRecord, number>();
    refused.set(record, (batch.heldSince ?? performance.now()) + this.maxWaitMs);
    this.#refused.set(batch.loader, refused);
    return false;
  }

  /** A new batch has keys that an earlier one of its loader would have gained, had that waited. */
  noteOpened({ loader }: Batch): void {
    for (const rest of this.#resting.values())
      rest.isInTime &&= rest.loader !== loader || performance.now() <= rest.until;
    const refused = this.#refused.get(loader);
    if (refused === undefined) return;
    this.#refused.delete(loader);
    for (const [record, until] of refused) {
      if (performance.now() > until || this.#proved.has(record)) continue;
      this.#proved.add(record);
      record.noteProof();
    }
  }

  /** `stragglers` is the work that is still running, if `maxWaitMs` has run out. */
  noteSent(batch: Batch, stragglers?: ReadonlySet<WaitedFor>): void {
    const works = this.#waitedFor.get(batch);
    if (!this.#waitedFor.delete(batch) || batch.heldSince === undefined) return;
    const hasGained = batch.keyCount > batch.keysWhenHeld;
    for (const work of works ?? []) {
      const record = work.recordOf(batch.loader);
      const hasStalled = stragglers?.has(work) === true;
      if (hasStalled && this.#stalled.get(work)?.push(batch) === undefined) this.#stalled.set(work, [batch]);
      if ((this.#outcomes.get(record) ?? 'clean') === 'clean')
        this.#outcomes.set(record, hasStalled ? 'stalled' : 'clean');
      // In a request that began without waiting, a gain does not show that its first batch could have waited.
      if (hasGained && !hasStalled && !this.#proved.has(record)) record.noteGain();
      if (hasGained) this.#gained.add(record);
      else if (!this.#gained.has(record) && this.#isFirstLoss(record)) record.noteLoss(hasStalled);
    }
  }

  /** A straggler that wakes with the answer of the batch that gave up on it was itself waiting for that batch. */
  noteWaking(work: WaitedFor, turn: number): void {
    for (const { answeredIn, loader } of this.#stalled.get(work) ?? []) {
      const record = work.recordOf(loader);
      if (performance.now() - this.#answeredAt < this.maxWaitMs / 4) this.#outcomes.set(record, 'blocked');
      if (answeredIn !== turn) continue;
      if (this.#isFirstLoss(record)) record.noteLoss(true);
      record.noteDeadlock();
    }
  }

  noteAnswer(): void {
    if (this.#stalled.size > 0) this.#answeredAt = performance.now();
  }

  /** The request, or one event of a subscription, is over. */
  end(): void {
    for (const [{ stalls }, { isInTime }] of this.#resting) if (isInTime) stalls.noteKeysInTime();
    for (const [{ stalls, hasMisled }, outcome] of this.#outcomes) {
      if (outcome === 'blocked' && hasMisled && !stalls.isResting) stalls.noteBlocked();
      if (outcome === 'clean') stalls.noteCleanWait();
      else stalls.noteStall(outcome === 'blocked');
    }
  }

  #isFirstLoss(record: WaitRecord): boolean {
    return this.#charged.size < this.#charged.add(record).size;
  }
}
