import type { GraphQLResolveInfo } from 'graphql';
import { Loader } from '../definitions/loader.js';
import type { DefinitionSetup } from '../definitions/setup.js';
import type { Source } from '../definitions/source.js';

/** One parent in one batch, with every call of the field that it serves. */
export interface ParentKey {
  readonly parent: unknown;
  readonly localContext: unknown;
  readonly infos: GraphQLResolveInfo[];
  hasLeft: boolean;
  /** The calls for the same parent under other local contexts. */
  others: Map<unknown, ParentKey> | undefined;
}

/** Whether a batch resolver's function has ever read local contexts. Until then they tell no parents apart. */
export interface Habits {
  readsLocalContexts: boolean;
}

/** A parent joins a batch that is still queued, and is never served from one that has left. */
export class ParentLoader extends Loader {
  /** Each parent's first call. */
  readonly #queued: Map<unknown, ParentKey>;
  readonly #habits: Habits;

  /** `onEmpty` is called when no parent is queued any more. */
  constructor(setup: DefinitionSetup, habits: Habits, onEmpty: (loader: ParentLoader) => void) {
    const queued = new Map<unknown, ParentKey>();
    const fetch: Source['fetch'] = (calls, batch) => {
      for (const call of calls as ParentKey[]) {
        call.hasLeft = true;
        if (queued.get(call.parent) === call) queued.delete(call.parent);
        this.clear(call);
      }
      if (queued.size === 0) onEmpty(this);
      return setup.source.fetch(calls, batch);
    };
    super({ ...setup, byIdentity: true, source: { fetch, arrange: setup.source.arrange } });
    this.#queued = queued;
    this.#habits = habits;
  }

  loadFor(
    parent: unknown,
    localContext: unknown,
    info: GraphQLResolveInfo,
    finish: (value: unknown) => unknown,
  ): Promise<unknown> {
    const habits = this.#habits;
    const call = this.#callFor(parent, localContext);
    call.infos.push(info);
    if (Object.is(call.localContext, localContext)) return this.loadFields(call, undefined, finish);

    // If the function turns out to read local contexts, it has answered for another one.
    const orAgain = (otherwise: () => unknown): unknown =>
      habits.readsLocalContexts ? this.loadFor(parent, localContext, info, finish) : otherwise();
    return this.loadFields(call, undefined).then(
      (value) => orAgain(() => finish(value)),
      (error: unknown) => orAgain(() => Promise.reject(error)),
    );
  }

  #callFor(parent: unknown, localContext: unknown): ParentKey {
    const first = this.#queued.get(parent);
    if (
      first !== undefined &&
      (!this.#habits.readsLocalContexts || Object.is(first.localContext, localContext))
    )
      return first;
    const other = first?.others?.get(localContext);
    if (other?.hasLeft === false) return other;
    const call: ParentKey = { parent, localContext, infos: [], hasLeft: false, others: undefined };
    if (first === undefined) this.#queued.set(parent, call);
    else first.others = (first.others ?? new Map()).set(localContext, call);
    return call;
  }
}
