/** What a held batch can be waiting for. */
export type WorkKind = 'operation' | 'batch' | 'outsideWork';

/** What released a batch. A `maxWait:` reason names the kind of straggler that was given up on. */
export type BatchReason =
  'exhausted' | 'level' | 'capacity' | 'timeout' | 'immediate' | `maxWait:${WorkKind}`;

/** Something pending that may yet ask for keys: a starting operation, a resolver's promise or a batch. */
export class Work {
  /** The loads it is blocked on. Without a wait it is running. */
  wait: Wait | undefined = undefined;
  /** Other work that is blocked on the same wait. */
  nextWaiter: Work | undefined = undefined;
  /** Ended, or given up on as a straggler: it never holds anything again. */
  dismissed = false;
  /** When it started, on the clock of its `Activity`. */
  startedAt = Number.POSITIVE_INFINITY;
  /** The turn in which it last started or resumed. */
  turn = 0;

  constructor(
    readonly kind: WorkKind,
    readonly level: number,
    /** Whether its result can bring more loads. Those for `@defer` and `@stream` payloads do not count. */
    public leadsOn: boolean,
    /** For observers: the field that a resolver's promise belongs to. */
    readonly field?: unknown,
  ) {}
}

/** Some code is blocked until `pending` batches have settled. */
export class Wait {
  pending = 0;
  work: Work | undefined = undefined;
  /** The wait that took over this one's batches. */
  mergedInto: Wait | undefined = undefined;

  constructor(
    /** Set for a late load, whose maker is unknown: when it was made, on the clock of its `Activity`. */
    readonly madeAt?: number,
  ) {}

  static on(batches: readonly Batch[] | undefined): Wait | undefined {
    if (batches === undefined) return undefined;
    const wait = new Wait();
    for (const batch of batches) wait.add(batch);
    return wait;
  }

  add(batch: Batch): void {
    this.pending++;
    batch.waits.push(this);
  }
}

/** One call of one batch function, from its first key until it has answered. */
export abstract class Batch extends Work {
  /** Itself as a list, which spares an array for each resolver that loads from one batch. */
  readonly alone: readonly Batch[] = [this];
  waits: Wait[] = [];
  sent = false;

  /** Whether a key arrived because some outside work finished. */
  followsOutsideWork = false;
  hasLateKeys = false;
  heldSince: number | undefined = undefined;

  constructor(level: number) {
    super('batch', level, false);
  }

  /** Calls the batch function. Must not throw, and must end in `Coordinator.settle`. */
  abstract send(reason: BatchReason, wave: number): void;
}
