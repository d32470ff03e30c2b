import type { FieldNode, GraphQLFieldResolver, GraphQLNamedType, GraphQLResolveInfo } from 'graphql';
import { isFieldResult } from '../support/field-result.js';
import { ignore } from '../support/promises.js';
import { isThenable } from '../support/validate.js';
import { Call } from './call.js';
import type { Cohort } from './cohort.js';
import { followAs, runAs } from './current-call.js';
import { FieldResults, refuseAsParent } from './field-results.js';
import { FieldSite } from './field-site.js';
import { levelOf } from './level.js';
import { isAsyncList, isUnfinished, listDepth, mapAsyncList, thenThrow } from './lists.js';
import type { Owner } from './owner.js';
import type { Partition } from './partition.js';
import { type Plan, planOf } from './plan.js';
import type { OperationType, RequestState } from './request.js';

type Info = GraphQLResolveInfo;
type Path = Info['path'];
export type Variables = Readonly<Record<string, unknown>> | null | undefined;
export type FieldResolver = GraphQLFieldResolver<unknown, unknown>;

/** Where a context keeps its operation. */
export const OPERATION: unique symbol = Symbol.for('envelop-batch-dispatch.operation');

/** What resolvers find there. It has a tracker once it is about to execute. */
export interface TrackedOperation {
  readonly partition: Partition;
  readonly fields?: FieldTracker | undefined;
}

/** Runs the resolvers of one operation, each as a call of its own, and tracks what they leave pending. */
export class FieldTracker {
  /** Whether every root field must be reported, also one that only reads a property. */
  readonly watchesRoots: boolean;
  results: FieldResults | undefined = undefined;
  /** Set when the app has its own `fieldResolver`. */
  anyFieldMayLoad = false;
  /** The variables as the client sent them. */
  variables: Variables = undefined;
  /** Called before the next resolver or type check, with the context that it is about to get. */
  beforeNextCall: ((context: unknown) => void) | undefined = undefined;
  /**
   * Present while the operation runs untracked: the one call that all its code is. Results are still looked at, since
   * any resolver may one day return a `fieldResult`.
   */
  untracked: Call | undefined = undefined;
  readonly #request: RequestState;
  readonly #separatesLevels: boolean;
  readonly #sites = new Map<FieldNode | undefined, FieldSite>();
  #plan: Plan | undefined;
  /** The items of a list often call one field after another, and most calls end as they return. */
  #lastSite: FieldSite | undefined = undefined;
  #spareCall: Call | undefined = undefined;
  #lastAwaiting: Call | undefined = undefined;

  constructor(
    private readonly owner: Owner,
    private readonly partition: Partition,
    private readonly type: OperationType,
  ) {
    this.#request = partition.request;
    this.#separatesLevels = partition.request.settings.strategy.separatesLevels;
    this.watchesRoots = type !== 'query';
  }

  resolve(resolver: FieldResolver, source: unknown, args: unknown, context: unknown, info: Info): unknown {
    this.beforeNextCall?.(context);
    if (this.untracked !== undefined)
      return this.#pass(this.untracked, resolver, source, args, context, info);
    if (this.watchesRoots && info.path.prev === undefined)
      return this.#resolveRoot(resolver, source, args, context, info);
    return this.#call(this.#cohortOf(info, info.parentType, false), resolver, source, args, context, info);
  }

  /** Calls the `resolveType` or `isTypeOf` of `type`, either of which may load as a resolver does. */
  checkType(
    type: GraphQLNamedType,
    check: () => unknown,
    value: unknown,
    context: unknown,
    info: Info,
  ): unknown {
    this.beforeNextCall?.(context);
    if (this.untracked !== undefined) return check();
    const result = this.#call(this.#cohortOf(info, type, true), check, value, undefined, undefined, info);
    // An executor drops the promise of one `isTypeOf` when another says yes at once.
    if (result instanceof Promise) result.catch(ignore);
    return result;
  }

  /** Finishes a value that no resolver has just returned: a source's property, or the answer to a load. */
  complete(value: unknown, info: Info, isAnswer = false): unknown {
    return this.#completeAlone(value, info, info.path, listDepth(info.returnType), isAnswer);
  }

  #completeAlone(value: unknown, info: Info, path: Path, depth: number, isAnswer: boolean): unknown {
    if (!isUnfinished(value, depth)) return value;
    if (this.untracked !== undefined) return this.#complete(value, undefined, info, path, depth);
    const cohort = this.#cohortOf(info, info.parentType, false);
    const call = new Call(this.owner, isAnswer ? cohort.next : cohort);
    const result = this.#complete(value, call, info, path, depth);
    call.returned();
    return result;
  }

  #resolveRoot(
    resolver: FieldResolver,
    source: unknown,
    args: unknown,
    context: unknown,
    info: Info,
  ): unknown {
    const passBoundary = (): void => this.partition.passBoundary(true);
    this.#request.coordinator.turns.touchInternally();
    if (this.type === 'subscription') this.startOver();
    else this.partition.passBoundary();
    const cohort = this.#cohortOf(info, info.parentType, false);
    if (this.type === 'subscription') return this.#call(cohort, resolver, source, args, context, info);
    let result: unknown;
    try {
      result = this.#call(cohort, resolver, source, args, context, info);
      return isThenable(result) ? Promise.resolve(result).finally(passBoundary) : result;
    } finally {
      if (!isThenable(result)) passBoundary();
    }
  }

  /** A context can outlive its operation by a collection or two, and should keep little alive. */
  forgetSites(): void {
    this.#sites.clear();
    this.#plan = this.#lastSite = this.#lastAwaiting = undefined;
  }

  /** Each event of a subscription, and each further execution of a live query, is like a new request. */
  startOver(): void {
    this.partition.passBoundary();
    this.results?.forgetLocals();
    this.forgetSites();
    this.#request.coordinator.judgeWaits();
    this.#request.settings.knowledge.beginRequest();
    for (const observer of this.#request.coordinator.observers ?? []) observer.onEventStart?.();
  }

  #pass(
    call: Call,
    resolver: FieldResolver,
    source: unknown,
    args: unknown,
    context: unknown,
    info: Info,
  ): unknown {
    refuseAsParent(source, info);
    this.results?.share(info);
    const result = resolver(source, args, context, info);
    if (result === call.lastLoad || typeof result !== 'object') return result;
    return this.#complete(result, undefined, info, info.path, listDepth(info.returnType));
  }

  #call(
    cohort: Cohort,
    resolver: FieldResolver,
    source: unknown,
    args: unknown,
    context: unknown,
    info: Info,
  ): unknown {
    if (args !== undefined) refuseAsParent(source, info);
    this.results?.share(info);
    const { followed } = cohort.site;
    const call = (followed ? undefined : this.#spareCall?.reuse(cohort)) ?? new Call(this.owner, cohort);
    if (!followed) this.#spareCall = call;
    const observers = followed ? this.#request.coordinator.observers : undefined;
    if (observers !== undefined) {
      call.inputs = [source, args];
      for (const observer of observers) observer.onCall?.(call);
    }
    let result: unknown;
    try {
      result = followed
        ? followAs(call, resolver, source, args, context, info)
        : runAs(call, resolver, source, args, context, info);
      if (result === call.lastLoad || typeof result !== 'object') return result;
      return this.#complete(result, call, info, info.path, (cohort.site as FieldSite).listDepth);
    } finally {
      if (observers !== undefined) for (const observer of observers) observer.onReturn?.(call, result);
      call.returned();
    }
  }

  /** Tracks promises and unwraps field results, also inside the `depth` lists that the field's type nests. */
  #complete(value: unknown, call: Call | undefined, info: Info, path: Path, depth: number): unknown {
    if (!isUnfinished(value, depth)) return value;
    if (isThenable(value)) return this.#track(value, call, info, path, depth);
    if (isFieldResult(value)) {
      this.results ??= new FieldResults();
      return this.#complete(this.results.unwrap(value, info, path), call, info, path, depth);
    }
    if (isAsyncList(value)) return this.#completeLater(value, info, path, depth);
    const items: unknown[] = [];
    try {
      for (const item of value as Iterable<unknown>)
        items.push(this.#complete(item, call, info, itemPath(path, items.length), depth - 1));
    } catch (error) {
      return thenThrow(items, error);
    }
    return items;
  }

  #completeLater(list: AsyncIterable<unknown>, info: Info, path: Path, depth: number): unknown {
    return mapAsyncList(list, (item, index) =>
      this.#completeAlone(item, info, itemPath(path, index), depth - 1, true),
    );
  }

  #track(
    pending: PromiseLike<unknown>,
    caller: Call | undefined,
    info: Info,
    path: Path,
    depth: number,
  ): Promise<unknown> {
    const call = caller?.awaits(this.#lastAwaiting);
    this.#lastAwaiting = call;
    if (call !== undefined) call.path = path;
    // Query builders run each time that `then` is called, so the thenable is read once and not handed on.
    // For observers that happens as the call, so that the builder's statement counts for its field.
    const promise =
      call?.inputs === undefined ? Promise.resolve(pending) : followAs(call, toPromise, pending, 0, 0, 0);
    const tracked = promise.then((value) => {
      try {
        return this.#complete(value, call, info, path, depth);
      } finally {
        call?.settled();
      }
    }, call?.failed);
    // An executor drops the rest of a list when an item fails. The app may have handled its own promise, but not this.
    if (path !== info.path) tracked.catch(ignore);
    return tracked;
  }

  #cohortOf(info: Info, type: GraphQLNamedType, isTypeCheck: boolean): Cohort {
    const { fieldNodes } = info;
    const level = this.#separatesLevels ? levelOf(info.path) : 1;
    const last = this.#lastSite;
    const site =
      last !== undefined && last.node === fieldNodes[0] && last.isFor(type, isTypeCheck, level)
        ? last
        : this.#siteOf(info, type, isTypeCheck, level);
    this.#lastSite = site;
    return site.cohortFor(fieldNodes);
  }

  #siteOf(info: Info, type: GraphQLNamedType, isTypeCheck: boolean, level: number): FieldSite {
    const first = this.#sites.get(info.fieldNodes[0]);
    for (let known = first; known !== undefined; known = known.sibling) {
      if (known.isFor(type, isTypeCheck, level)) return known;
    }
    // A mutation's resolver may be holding locks.
    const isUrgent = this.type === 'mutation' && info.path.prev === undefined && !isTypeCheck;
    const site = new FieldSite(
      this.#request,
      this.owner,
      this.#planOf(info),
      info,
      type,
      isTypeCheck,
      level,
      isUrgent,
      first,
    );
    this.#sites.set(site.node, site);
    return site;
  }

  /** Read from `info`, because a plugin may have rewritten the document after `onExecute`. */
  #planOf(info: Info): Plan {
    if (this.#plan === undefined) {
      this.#plan = planOf(info, this.#request.settings.knowledge, this.anyFieldMayLoad);
      this.#plan.beginOperation(this.#request.coordinator.turns.now);
    }
    return this.#plan;
  }
}

const toPromise = (pending: PromiseLike<unknown>): Promise<unknown> => Promise.resolve(pending);

const itemPath = (prev: Path, key: number): Path => ({ prev, key, typename: undefined });
