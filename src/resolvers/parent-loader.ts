import type { GraphQLResolveInfo } from 'graphql';
import { Loader } from '../loaders/loader.js';
import type { LoaderSetup } from '../loaders/setup.js';
import type { Source } from '../loaders/source.js';

/** One parent in one batch, with every call of the field that it serves. */
export interface Call {
  readonly parent: unknown;
  readonly localContext: unknown;
  readonly infos: GraphQLResolveInfo[];
}

/** Whether a batch resolver's function has ever read local contexts. Until then they tell no parents apart. */
export interface Habits {
  readsLocalContexts: boolean;
}

/** A parent joins a batch that is still queued, and is never served from one that has left. */
export class ParentLoader extends Loader {
  /** By parent, and then by local context. */
  readonly #queued: Map<unknown, Map<unknown, Call>>;
  readonly #habits: Habits;

  constructor(setup: LoaderSetup, habits: Habits) {
    const queued = new Map<unknown, Map<unknown, Call>>();
    const fetch: Source['fetch'] = (calls, batch) => {
      for (const call of calls as Call[]) {
        const ofParent = queued.get(call.parent);
        if (ofParent?.get(call.localContext) === call) ofParent.delete(call.localContext);
        if (ofParent?.size === 0) queued.delete(call.parent);
        this.clear(call);
      }
      return setup.source.fetch(calls, batch);
    };
    super({ ...setup, byIdentity: true, source: { ...setup.source, fetch } });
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
    const ofParent = this.#queued.get(parent) ?? new Map<unknown, Call>();
    const queued = habits.readsLocalContexts ? ofParent.get(localContext) : ofParent.values().next().value;
    const call = queued ?? { parent, localContext, infos: [] };
    if (queued === undefined) this.#queued.set(parent, ofParent.set(localContext, call));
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
}
