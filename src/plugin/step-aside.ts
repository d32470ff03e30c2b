import type { OperationDefinitionNode } from 'graphql';
import type { Gains } from '../dispatch/gains.js';
import { ensure } from '../support/maps.js';
import type { Saturation } from '../tracking/saturation.js';

/** After this many tracked runs in a row with nothing to merge, tracking an operation counts as useless. */
const IDLE_RUNS = 32;
/** While it does, one run in this many is still tracked. A prime keeps it out of step with traffic that repeats. */
const SAMPLE_EVERY = 19;
/** An operation that has been found to gain again may do so only now and then, as for some clients' variables. */
const IDLE_RUNS_AFTER_A_COMEBACK = 1000;

/** What the tracked runs of one operation have shown. */
export class RunRecord {
  /** How many in a row have had nothing to merge. */
  #idleRuns = 0;
  #patience = IDLE_RUNS;
  /** Whether all calls of the latest went through a call queue. */
  isQueued = false;
  /** Whether any has used a DataLoader that another operation uses too. */
  sharesLoaders = false;
  untrackedRuns = 0;

  get isIdle(): boolean {
    return this.#idleRuns >= this.#patience;
  }

  /** In a batched request, what there is to gain depends on the other operations, so that says nothing of this one. */
  note(gains: Gains, isBatched: boolean): void {
    this.isQueued = !gains.hasUnqueuedCalls;
    if (isBatched) return;
    if (gains.couldMerge && this.isIdle) this.#patience = IDLE_RUNS_AFTER_A_COMEBACK;
    this.#idleRuns = gains.couldMerge ? 0 : this.#idleRuns + 1;
  }
}

/**
 * Decides which runs of a query go untracked, as they would run without the plugin. That changes no result as long as
 * its DataLoaders are its own, since all that tracking then does is to change how long their functions seem to take.
 */
export class StepAside {
  /** An operation's record lasts as long as its parsed document, so new documents do not pile up. */
  readonly #records = new WeakMap<OperationDefinitionNode, RunRecord>();

  constructor(private readonly saturation: Saturation) {}

  recordOf(operation: OperationDefinitionNode): RunRecord {
    return ensure(this.#records, operation, () => new RunRecord());
  }

  /**
   * Step aside where tracking saves no call: the operation has had nothing to merge, or the queue is merging its calls
   * anyway and the CPU is needed. Come back as soon as a sampled run shows otherwise.
   */
  decide(record: RunRecord, isBatched: boolean): boolean {
    const isIdle = !isBatched && record.isIdle;
    const isUseless = isIdle || (record.isQueued && this.saturation.isReached);
    return isUseless && ++record.untrackedRuns % SAMPLE_EVERY !== 0;
  }
}
