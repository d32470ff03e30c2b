// Under `share`, the `context` option, a `loaders` function or `env.context`, the queries of a request use what one
// of them has made. This file is all that the rest of the plugin knows of that.
import { Phase } from '../dispatch/work.js';
import type { Fetch } from '../loaders/fetch.js';
import { operationsBehind } from '../loaders/owners.js';
import { always } from '../support/promises.js';
import type { Partition } from '../tracking/partition.js';
import { type ContextUser, contextOption } from './context-option.js';
import { Loan } from './loan.js';
import { SharedMembers } from './shared-members.js';

export interface LendingOptions {
  readonly share?: readonly PropertyKey[] | undefined;
  readonly context?: ((context: object) => unknown) | undefined;
  readonly disposeContext?: ((members: object) => unknown) | undefined;
  /** Whether the `loaders` option is made from a context. */
  readonly lendsLoaders: boolean;
}

/** An execution, as far as it lends or borrows. */
export interface Party {
  readonly partition: Partition;
  readonly isBatched: boolean;
  /** Has `callback` called before the next resolver, with the context that it is about to get. */
  beforeNextResolver(callback: ((context: object) => void) | undefined): void;
  /** Puts the `loaders` option's value on a context. With `mustBeOwn`, it is made from that context. */
  attachLoaders(context: object, mustBeOwn: boolean): void;
}

const LOAN = Symbol.for('envelop-batch-dispatch.loan');
const loanOf = (partition: Partition): Loan => partition.keep(LOAN, () => new Loan());

/** The lending of one server. */
export class Lending {
  /** Whether every batched request lends. Otherwise only one does whose definitions read `env.context`. */
  readonly isOn: boolean;
  /** The `context` option: adds its members to an operation's context. */
  readonly buildContext:
    | ((operation: ContextUser, context: Record<PropertyKey, unknown>) => unknown)
    | undefined;
  readonly #share: SharedMembers | undefined;
  readonly #seats = new WeakMap<
    Party,
    { readonly context: object; readonly giveBack: (() => void) | undefined }
  >();

  constructor({ share, context, disposeContext, lendsLoaders }: LendingOptions) {
    this.isOn = Boolean(share?.length || context || lendsLoaders);
    this.#share = share?.length ? new SharedMembers([...new Set(share)]) : undefined;
    this.buildContext = context && contextOption(context, disposeContext);
  }

  /**
   * Stands around each executor. The innermost keeps a lender's result back, so that neither an executor around it
   * nor an `onExecuteDone` hook can release what borrowers still use.
   */
  aroundExecutor(party: Party, run: () => unknown): unknown {
    if (!party.isBatched && this.#share === undefined) return run();
    // An operation that is refused, or answered from a cache, calls no resolver, and so takes no part.
    if (!this.#seats.has(party)) party.beforeNextResolver((context) => this.#join(party, context));
    return party.isBatched ? always(run, () => this.#leave(party)) : run();
  }

  /** The first query of a partition to call a resolver lends to those that follow. */
  #join(party: Party, context: object): void {
    party.beforeNextResolver(undefined);
    this.#share?.check(context);
    if (!party.isBatched) return;
    const loan = loanOf(party.partition);
    const lender = loan.context;
    party.attachLoaders(context, lender === undefined);
    if (lender === undefined) party.partition.context = context;
    else if (this.isOn) loan.hasLent = true;
    this.#seats.set(party, { context, giveBack: lender && this.#share?.borrow(lender, context) });
    loan.join(context);
  }

  /** Gives a promise if its result must wait for the other queries. */
  #leave(party: Party): unknown {
    const seat = this.#seats.get(party);
    this.#seats.delete(party);
    party.beforeNextResolver(undefined);
    seat?.giveBack?.();
    return seat && loanOf(party.partition).leave(seat.context);
  }
}

/** A definition's `env.context`: that of an operation which is sure to last until the fetch has answered. */
export function contextFor(fetch: Fetch): object {
  const { partition } = fetch.setup;
  if (!partition.isShared) return partition.context;
  const loan = loanOf(partition);
  const waiting = operationsBehind(fetch).flatMap(({ operation }) => operation ?? []);
  const isLentTo = waiting.length === 0 || waiting.some(({ phase }) => phase === Phase.executing);
  if (isLentTo && loan.context !== undefined) {
    loan.hasLent = true;
    return loan.context;
  }
  const chosen = waiting[0]?.context;
  // An ended operation may have given its connection back, so no later one may be served what is read with it.
  if (chosen === undefined) for (const index of fetch.keys.keys()) fetch.callers[0]?.evict(index);
  return chosen ?? partition.context;
}
