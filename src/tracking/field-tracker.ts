import type { GraphQLResolveInfo, OperationTypeNode } from 'graphql';
import type { Coordinator } from '../dispatch/coordinator.js';
import { type Batch, Wait, Work } from '../dispatch/work.js';
import type { Scope } from '../plugin/scope.js';
import { FieldResults, isFieldResult } from '../resolvers/field-result.js';
import { isThenable } from '../support/validate.js';
import { levelOf } from './level.js';
import { type Plan, planOf } from './plan.js';
import type { FieldResolver, ResolverHost } from './resolver-hook.js';

type Info = GraphQLResolveInfo;
type Path = Info['path'];

/** Runs the resolvers of one operation, and tells the coordinator what each loads and leaves pending. */
export class FieldTracker implements ResolverHost {
  readonly coordinator: Coordinator;
  readonly watchesRoots: boolean;
  results: FieldResults | undefined = undefined;
  /** Set when the app has its own `fieldResolver`: any field may then load. */
  anyFieldMayLoad = false;
  #plan: Plan | undefined;
  /** The items of a list share their field nodes, so one answer serves them all. */
  #lastDeadEnd: unknown;

  constructor(
    readonly scope: Scope,
    private readonly type: `${OperationTypeNode}`,
  ) {
    this.coordinator = scope.coordinator;
    this.watchesRoots = type !== 'query';
  }

  resolve(resolver: FieldResolver, source: unknown, args: unknown, context: unknown, info: Info): unknown {
    if (!this.watchesRoots || info.path.prev !== undefined)
      return this.#call(resolver, source, args, context, info);

    const clear = (): void => this.scope.clearCaches();
    this.coordinator.beginOwnTurn();
    if (this.type === 'subscription') {
      clear();
      this.results?.forgetLocals();
      return this.#call(resolver, source, args, context, info);
    }
    let result: unknown;
    try {
      result = this.#call(resolver, source, args, context, info);
      return isThenable(result) ? Promise.resolve(result).finally(clear) : result;
    } finally {
      if (!isThenable(result)) clear();
    }
  }

  /** Finishes a value that was not made under `resolve`. It may have made loads at any time before. */
  complete(value: unknown, info: Info): unknown {
    return this.#complete(value, info, info.path, undefined, 0);
  }

  #call(resolver: FieldResolver, source: unknown, args: unknown, context: unknown, info: Info): unknown {
    const { coordinator } = this;
    this.#planOf(info);
    this.results?.share(info);
    const result = coordinator.call(this.#levelOf(info), resolver, source, args, context, info);
    const batches = coordinator.loadedFrom;
    const isLoad = result === coordinator.lastLoad;
    if (batches !== undefined) this.#markBatches(batches, isLoad, info);
    return isLoad ? result : this.#complete(result, info, info.path, Wait.on(batches), undefined);
  }

  /** Says of the batches that a field waits on whether their answer can bring more loads. */
  #markBatches(batches: readonly Batch[], isLoad: boolean, info: Info): void {
    if (isLoad && info.fieldNodes === this.#lastDeadEnd) return;
    const plan = this.#planOf(info);
    if (plan.isDeferred(info)) return;
    const mayBeDeadEnd = isLoad && this.coordinator.strategy.skipsDeadEnds && !this.anyFieldMayLoad;
    for (const batch of batches) {
      batch.leadsOn ||= !mayBeDeadEnd || plan.mayLoadBelow(info);
      if (!batch.leadsOn) this.#lastDeadEnd = info.fieldNodes;
    }
  }

  /** Tracks promises and unwraps field results, also where they are the items of a list. */
  #complete(
    value: unknown,
    info: Info,
    path: Path,
    wait: Wait | undefined,
    since: number | undefined,
  ): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (isThenable(value)) return this.#track(value, info, path, wait, since);
    if (isFieldResult(value)) {
      this.results ??= new FieldResults();
      return this.#complete(this.results.unwrap(value, info, path), info, path, wait, since);
    }
    if (!Array.isArray(value) || !value.some(needsCompleting)) return value;
    // Which item waits on which batch is unknown, so each waits on all.
    return Array.from(value, (item, key) =>
      needsCompleting(item)
        ? this.#complete(item, info, { prev: path, key, typename: undefined }, wait, since)
        : item,
    );
  }

  #track(
    pending: PromiseLike<unknown>,
    info: Info,
    path: Path,
    wait: Wait | undefined,
    since: number | undefined,
  ): Promise<unknown> {
    const { coordinator } = this;
    // Query builders run each time that `then` is called, so the thenable is read once and not handed on.
    const promise = Promise.resolve(pending);
    if (this.#planOf(info).isDeferred(info)) {
      return promise.then((value) => this.#complete(value, info, path, undefined, since));
    }
    const hasChildren = info.fieldNodes[0]?.selectionSet !== undefined;
    const work = new Work('outsideWork', this.#levelOf(info), hasChildren, info);
    coordinator.track(work, wait, since);
    return promise.then(
      (value) => {
        coordinator.end(work);
        return this.#complete(value, info, path, undefined, work.startedAt);
      },
      (error: unknown) => {
        coordinator.end(work);
        throw error;
      },
    );
  }

  /** Read from `info`, because a plugin may have rewritten the document after `onExecute`. */
  #planOf(info: Info): Plan {
    if (this.#plan === undefined) {
      this.#plan = planOf(info);
      if (this.#plan.deferred !== undefined) this.coordinator.hasDeferredWork = true;
    }
    return this.#plan;
  }

  #levelOf(info: Info): number {
    return this.coordinator.strategy.separatesLevels ? levelOf(info.path) : 1;
  }
}

const needsCompleting = (item: unknown): boolean =>
  typeof item === 'object' && item !== null && (isThenable(item) || isFieldResult(item));
