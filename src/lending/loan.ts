import { afterMicrotasks } from '../support/runtime.js';

/**
 * The queries of one partition that are calling resolvers. The first is the lender: the others use its context
 * through `share`, a `loaders` function or `env.context`.
 *
 * What is lent may use a connection that a hook gives back when its query is done. That is the lender's, or a
 * borrower's if that made a loader on first use. So once anything has been lent, each result is kept back until all
 * have finished, and the lender's comes last. Until then none waits, as that could starve a pool.
 */
export class Loan {
  hasLent = false;
  /** The contexts that resolvers get, the lender's first. */
  readonly #contexts: object[] = [];
  #executing = 0;
  #borrowersWaiting: (() => void)[] = [];
  #lenderWaiting: (() => void) | undefined = undefined;

  /** The lender's context, while there is a lender. */
  get context(): object | undefined {
    return this.#contexts[0];
  }

  join(context: object): void {
    this.#contexts.push(context);
    this.#executing++;
  }

  /** A query has finished executing. Gives a promise if its result must wait. */
  leave(context: object): Promise<void> | undefined {
    const isLast = --this.#executing === 0;
    const isLender = context === this.context;
    const mustWait = this.hasLent && this.#contexts.length > 1;
    if (!mustWait) this.#contexts.splice(this.#contexts.indexOf(context), 1);
    const wait = mustWait
      ? new Promise<void>((resolve) => {
          if (isLender) this.#lenderWaiting = resolve;
          else this.#borrowersWaiting.push(resolve);
        })
      : undefined;
    if (isLast) this.#end();
    return wait;
  }

  /** A query that starts from now on lends anew. */
  #end(): void {
    for (const release of this.#borrowersWaiting) release();
    if (this.#lenderWaiting !== undefined) afterMicrotasks(this.#lenderWaiting)();
    this.#contexts.length = this.#borrowersWaiting.length = 0;
    this.#lenderWaiting = undefined;
    this.hasLent = false;
  }
}
