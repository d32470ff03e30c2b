import type { Batch } from './work.js';

/** Whether tracking one request has been of any use. */
export class Gains {
  /** Whether keys were merged that DataLoader would have sent apart, or could have been by a wait. */
  couldMerge = false;
  /** Whether a batch function was called that does not end in a call queue. */
  hasUnqueuedCalls = false;
  /** Whether one of its operations has used a DataLoader that another operation uses too. */
  sharesLoaders = false;
  #latest: Map<object, Batch> | undefined = undefined;

  /** `followsOutsideWork` says that its first key came after I/O of a resolver's own. */
  noteOpened(batch: Batch, followsOutsideWork: boolean): void {
    if (this.couldMerge) return;
    this.#latest ??= new Map();
    const earlier = this.#latest.get(batch.loader);
    this.#latest.set(batch.loader, batch);
    // Keys that come with an answer, once the earlier batch has had its own, may be ones that only it led to.
    if (earlier?.sent && !earlier.isFull)
      this.couldMerge = followsOutsideWork || earlier.answeredIn === undefined;
  }

  noteSent(batch: Batch): void {
    this.couldMerge ||= batch.heldSince !== undefined && batch.keyCount > batch.keysWhenHeld;
  }
}
