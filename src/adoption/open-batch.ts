import { noteOutsideWaiter } from '../loaders/loads.js';
import { ignore } from '../support/promises.js';
import type { AwaitedBatch } from '../tracking/call.js';
import type { NativeBatch } from './dataloader-internals.js';

/** A batch function may itself be waiting for the load that fails, so an error is kept back no longer than this. */
const LONGEST_DELAY_MS = 1000;

/** A batch of an app's DataLoader, as far as the loads that are made beside it need it. */
export interface Neighbour extends AwaitedBatch {
  readonly gathered: OpenBatch<Neighbour>;
  /** Nothing, if it has answered already. */
  whenAnswered(): Promise<void> | undefined;
}

/**
 * One of DataLoader's own batches, with the loads that were made on it.
 *
 * Without the plugin these loads settle together, and code relies on that:
 * `const a = load(x), b = load(y); await a; await b` has a handler on `b` in time. With the plugin, `x` may be in
 * flight for another operation, or be held, and so answer later. A failure of `y` would then end the process as an
 * unhandled rejection. So an error waits for the loads that it would have arrived with.
 */
export class OpenBatch<Tracked extends Neighbour> {
  /** Present from its first key on. */
  tracked: Tracked | undefined = undefined;
  /** The promises that the loader has handed out for its keys. */
  readonly loads: Promise<unknown>[] = [];
  /** The other batches in which its loads have found their keys. */
  sources: Set<Neighbour> | undefined = undefined;

  constructor(
    readonly native: NativeBatch,
    readonly dispatch: () => void,
  ) {}

  /** One of its keys may fail, and a load from another loader that its caller awaits first may be held. */
  markHandled(): void {
    for (const load of this.loads.splice(0)) load.catch(ignore);
  }

  #beforeError(waitsForOwn: boolean): Promise<void> | undefined {
    const batches = new Set(this.sources);
    if (waitsForOwn && this.tracked !== undefined) batches.add(this.tracked);
    const answers: Promise<void>[] = [];
    // The errors of those batches wait in turn, and must not come after this one. The loop visits what it adds.
    for (const batch of batches) {
      for (const source of batch.gathered.sources ?? []) batches.add(source);
      const answer = batch.whenAnswered();
      if (answer === undefined) continue;
      // The coordinator does not know of this wait, so it must not hold what is waited for.
      noteOutsideWaiter(batch);
      answers.push(answer);
    }
    if (answers.length === 0) return undefined;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, LONGEST_DELAY_MS);
      Promise.all(answers).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  /** Keeps a load's error back until the other batches have answered, and with `waitsForOwn` this one too. */
  withLateError(load: Promise<unknown>, waitsForOwn = true): Promise<unknown> {
    return load.catch(async (error: unknown) => {
      await this.#beforeError(waitsForOwn);
      throw error;
    });
  }
}
