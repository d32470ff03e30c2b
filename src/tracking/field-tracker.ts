import type {
  FieldNode,
  GraphQLFieldResolver,
  GraphQLNamedType,
  GraphQLResolveInfo,
  OperationTypeNode,
} from 'graphql';
import { isFieldResult } from '../support/field-result.js';
import { isThenable } from '../support/validate.js';
import type { Activity } from './activity.js';
import type { Cohort } from './cohort.js';
import { FieldResults, refuseAsParent } from './field-results.js';
import { levelOf } from './level.js';
import { isAsyncList, isUnfinished, listDepth, mapAsyncList } from './lists.js';
import { currentOwner, Owner } from './owner.js';
import { type Plan, planOf } from './plan.js';
import { Position } from './position.js';

type Info = GraphQLResolveInfo;
type Path = Info['path'];
export type Variables = Readonly<Record<string, unknown>> | null | undefined;
export type FieldResolver = GraphQLFieldResolver<unknown, unknown>;

/** Where a context keeps its operation's tracker, and through it the request's loaders. */
export const OPERATION: unique symbol = Symbol.for('envelop-batch-dispatch.operation');

/** The loaders of an operation, as far as its tracker needs them. */
export interface TrackedScope {
  readonly activity: Activity;
  clearCaches(): void;
}

/** Runs the resolvers of one operation, each as the owner of its loads, and tracks what they leave pending. */
export class FieldTracker<Scope extends TrackedScope = TrackedScope> {
  /** Whether every root field must be reported, also one that only reads a property. */
  readonly watchesRoots: boolean;
  results: FieldResults | undefined = undefined;
  /** Set when the app has its own `fieldResolver`. */
  anyFieldMayLoad = false;
  /** The variables as the client sent them. */
  variables: Variables = undefined;
  readonly #activity: Activity;
  readonly #separatesLevels: boolean;
  readonly #positions = new Map<FieldNode | undefined, Position>();
  #plan: Plan | undefined;
  /** The items of a list often call one field after another, and most calls end as they return. */
  #lastPosition: Position | undefined = undefined;
  #spareOwner: Owner | undefined = undefined;
  #lastAwaiting: Owner | undefined = undefined;

  constructor(
    readonly scope: Scope,
    readonly type: `${OperationTypeNode}`,
  ) {
    this.#activity = scope.activity;
    this.#separatesLevels = scope.activity.coordinator.strategy.separatesLevels;
    this.watchesRoots = type !== 'query';
    currentOwner.noteOperation();
  }

  resolve(resolver: FieldResolver, source: unknown, args: unknown, context: unknown, info: Info): unknown {
    if (this.watchesRoots && info.path.prev === undefined)
      return this.#resolveRoot(resolver, source, args, context, info);
    return this.#call(this.#cohortOf(info, info.parentType, false), resolver, source, args, context, info);
  }

  /** Calls the `resolveType` or `isTypeOf` of `type`, either of which may load as a resolver does. */
  checkType(type: GraphQLNamedType, check: () => unknown, info: Info): unknown {
    return this.#call(this.#cohortOf(info, type, true), check, undefined, undefined, undefined, info);
  }

  /** Finishes a value that no resolver has just returned: a source's property, or the answer to a load. */
  complete(value: unknown, info: Info, isAnswer = false): unknown {
    return this.#completeAlone(value, info, info.path, listDepth(info.returnType), isAnswer);
  }

  #completeAlone(value: unknown, info: Info, path: Path, depth: number, isAnswer: boolean): unknown {
    if (!isUnfinished(value, depth)) return value;
    const cohort = this.#cohortOf(info, info.parentType, false);
    const owner = new Owner(isAnswer ? cohort.next : cohort);
    const result = this.#complete(value, owner, info, path, depth);
    owner.returned();
    return result;
  }

  #resolveRoot(
    resolver: FieldResolver,
    source: unknown,
    args: unknown,
    context: unknown,
    info: Info,
  ): unknown {
    const clear = (): void => this.scope.clearCaches();
    this.#activity.coordinator.turns.touchInternally();
    if (this.type === 'subscription') this.startOver();
    else clear();
    const cohort = this.#cohortOf(info, info.parentType, false);
    if (this.type === 'subscription') return this.#call(cohort, resolver, source, args, context, info);
    let result: unknown;
    try {
      result = this.#call(cohort, resolver, source, args, context, info);
      return isThenable(result) ? Promise.resolve(result).finally(clear) : result;
    } finally {
      if (!isThenable(result)) clear();
    }
  }

  /** A context can outlive its operation by a collection or two, and should keep little alive. */
  forgetPositions(): void {
    this.#positions.clear();
    this.#plan = this.#lastPosition = this.#lastAwaiting = undefined;
  }

  /** Each event of a subscription, and each further execution of a live query, is like a new request. */
  startOver(): void {
    this.scope.clearCaches();
    this.results?.forgetLocals();
    this.forgetPositions();
    this.#activity.knowledge.beginRequest();
    currentOwner.noteOperation();
  }

  #call(
    cohort: Cohort,
    resolver: FieldResolver,
    source: unknown,
    args: unknown,
    context: unknown,
    info: Info,
  ): unknown {
    refuseAsParent(source, info);
    this.results?.share(info);
    const { followed } = cohort.site;
    const owner = (followed ? undefined : this.#spareOwner?.reuse(cohort)) ?? new Owner(cohort);
    if (!followed) this.#spareOwner = owner;
    try {
      const result = followed
        ? currentOwner.follow(owner, resolver, source, args, context, info)
        : currentOwner.run(owner, resolver, source, args, context, info);
      if (result === owner.lastLoad || typeof result !== 'object') return result;
      return this.#complete(result, owner, info, info.path, (cohort.site as Position).listDepth);
    } finally {
      owner.returned();
    }
  }

  /** Tracks promises and unwraps field results, also inside the `depth` lists that the field's type nests. */
  #complete(value: unknown, owner: Owner, info: Info, path: Path, depth: number): unknown {
    if (!isUnfinished(value, depth)) return value;
    if (isThenable(value)) return this.#track(value, owner, info, path, depth);
    if (isFieldResult(value)) {
      this.results ??= new FieldResults();
      return this.#complete(this.results.unwrap(value, info, path), owner, info, path, depth);
    }
    if (isAsyncList(value)) return this.#completeLater(value, info, path, depth);
    const items: unknown[] = [];
    for (const item of value as Iterable<unknown>)
      items.push(this.#complete(item, owner, info, itemPath(path, items.length), depth - 1));
    return items;
  }

  #completeLater(list: AsyncIterable<unknown>, info: Info, path: Path, depth: number): unknown {
    return mapAsyncList(list, (item, index) =>
      this.#completeAlone(item, info, itemPath(path, index), depth - 1, true),
    );
  }

  #track(
    pending: PromiseLike<unknown>,
    caller: Owner,
    info: Info,
    path: Path,
    depth: number,
  ): Promise<unknown> {
    const owner = caller.awaits(this.#lastAwaiting);
    this.#lastAwaiting = owner;
    owner.field = info;
    // Query builders run each time that `then` is called, so the thenable is read once and not handed on.
    return Promise.resolve(pending).then((value) => {
      try {
        return this.#complete(value, owner, info, path, depth);
      } finally {
        owner.settled();
      }
    }, owner.failed);
  }

  #cohortOf(info: Info, type: GraphQLNamedType, isTypeCheck: boolean): Cohort {
    const { fieldNodes } = info;
    const level = this.#separatesLevels ? levelOf(info.path) : 1;
    const last = this.#lastPosition;
    const position =
      last !== undefined && last.node === fieldNodes[0] && last.isFor(type, isTypeCheck, level)
        ? last
        : this.#positionOf(info, type, isTypeCheck, level);
    this.#lastPosition = position;
    return position.cohortFor(fieldNodes);
  }

  #positionOf(info: Info, type: GraphQLNamedType, isTypeCheck: boolean, level: number): Position {
    const first = this.#positions.get(info.fieldNodes[0]);
    for (let known = first; known !== undefined; known = known.sibling) {
      if (known.isFor(type, isTypeCheck, level)) return known;
    }
    const position = new Position(this, this.#planOf(info), info, type, isTypeCheck, level, first);
    this.#positions.set(position.node, position);
    return position;
  }

  /** Read from `info`, because a plugin may have rewritten the document after `onExecute`. */
  #planOf(info: Info): Plan {
    if (this.#plan === undefined) {
      this.#plan = planOf(info, this.#activity.knowledge, this.anyFieldMayLoad);
      this.#plan.beginOperation();
    }
    return this.#plan;
  }
}

const itemPath = (prev: Path, key: number): Path => ({ prev, key, typename: undefined });
