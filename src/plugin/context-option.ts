import { isThenable, kindOf } from '../support/validate.js';
import { OPERATION } from '../tracking/field-tracker.js';
import type { BatchedRequest } from './batched-request.js';
import { copyMember } from './lending.js';
import type { Operation } from './operation.js';
import type { Settings } from './options.js';

type Members = Record<PropertyKey, unknown>;
type Descriptors = Record<PropertyKey, PropertyDescriptor | undefined>;
type Factory = NonNullable<Settings['context']>;

/** The key of a partition that `partitionBy` cannot tell yet. */
const UNKNOWN = Symbol('unknown partition');

/** One run of the `context` option, and the operations that use what it made. */
class FactoryRun {
  /** Settles when the factory has. It is no promise if the factory is synchronous. */
  readonly finished: unknown;
  /** Why no other operation may use it. */
  unshareable: BatchedRequest['contextPerOperation'] = undefined;
  /** Resolves when that is known, which may be before the factory has finished. */
  readonly decided: Promise<void> | undefined = undefined;
  #decide: (() => void) | undefined = undefined;
  readonly #members: Members = {};
  readonly #before: Descriptors;
  #failure: { readonly error: unknown } | undefined = undefined;
  #isDone = false;
  #users = 0;

  /** `check` is asked whether the run has turned out to be this operation's alone. Without it, nobody else asks. */
  constructor(
    factory: Factory,
    private readonly context: Members,
    private readonly dispose: Settings['disposeContext'],
    check?: (hasReadParams: boolean, isDone: boolean) => FactoryRun['unshareable'],
  ) {
    this.#before = Object.getOwnPropertyDescriptors(context);
    const { params } = context;
    let hasReadParams = false;
    const ask = (): void => {
      this.unshareable ??= check?.(hasReadParams, this.#isDone);
      if (this.unshareable !== undefined || this.#isDone) this.#decide?.();
    };
    const watched =
      check && typeof params === 'object' && params !== null
        ? watch(params, () => {
            hasReadParams = true;
            if (!this.#isDone) ask();
          })
        : undefined;
    if (watched !== undefined) context.params = watched;

    const settle = (collect: () => void): void => {
      if (watched !== undefined && context.params === watched) context.params = params;
      try {
        collect();
      } catch (error) {
        this.#failure = { error };
      }
      this.#isDone = true;
      ask();
    };
    const succeed = (result: unknown): void => settle(() => this.#collect(result, watched, params));
    const fail = (error: unknown): void =>
      settle(() => {
        throw error;
      });
    let result: unknown;
    try {
      result = factory(context);
      this.finished = isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result);
    } catch (error) {
      fail(error);
    }
    if (this.#isDone || this.unshareable !== undefined) return;
    this.decided = new Promise((resolve) => {
      this.#decide = resolve;
    });
  }

  /** Puts its members on a context, or throws what the factory threw. */
  applyTo(context: Members): void {
    if (this.#failure !== undefined) throw this.#failure.error;
    if (context === this.context) return;
    for (const name of Reflect.ownKeys(this.#members)) {
      // What a factory merely passes on from the first operation, such as `params`, does not replace another's.
      const isPassedOn = isSame(this.#before[name], Object.getOwnPropertyDescriptor(this.context, name));
      if (!(isPassedOn && name in context)) copyMember(this.#members, context, name);
    }
  }

  retain(): () => void {
    this.#users++;
    return () => {
      if (--this.#users > 0 || this.dispose === undefined) return;
      const dispose = async (): Promise<unknown> => this.#failure ?? this.dispose?.(this.#members);
      const disposed = isThenable(this.finished) && !this.#isDone ? this.finished.then(dispose) : dispose();
      disposed.then(undefined, (error) => console.warn('useBatchDispatch: disposeContext failed.', error));
    };
  }

  /** A factory may return its members, and write them to the context that it is given. */
  #collect(result: unknown, watched: object | undefined, params: unknown): void {
    if (typeof result !== 'object' && result !== undefined) {
      throw new TypeError(
        `useBatchDispatch: "context" must return an object, but returned ${kindOf(result)}.`,
      );
    }
    const { context } = this;
    const returned: Members = result === context ? {} : { ...result };
    if (watched !== undefined && returned.params === watched) returned.params = params;
    delete returned[OPERATION];
    Object.assign(context, returned);
    for (const name of Reflect.ownKeys(context)) {
      if (name in returned || !isSame(this.#before[name], Object.getOwnPropertyDescriptor(context, name)))
        copyMember(context, this.#members, name);
    }
  }
}

const isSame = (a: PropertyDescriptor | undefined, b: PropertyDescriptor | undefined): boolean =>
  a !== undefined && b !== undefined && Object.is(a.value, b.value) && a.get === b.get;

/** An object that passes for `source`, and tells of each look into it. */
function watch<Source extends object>(source: Source, onRead: (value?: unknown) => void): Source {
  const told = <Value>(value: Value): Value => {
    onRead(value);
    return value;
  };
  return new Proxy(source, {
    get: (_, name) => told(Reflect.get(source, name)),
    has: (_, name) => told(Reflect.has(source, name)),
    ownKeys: () => told(Reflect.ownKeys(source)),
    getOwnPropertyDescriptor: (_, name) => told(Reflect.getOwnPropertyDescriptor(source, name)),
  });
}

function keyOrUnknown(operation: Operation, context: object = operation.context): unknown {
  try {
    return operation.partitionKey(context);
  } catch {
    // It reads what the factory has yet to set. If it fails on the finished context too, that fails the operation.
    return UNKNOWN;
  }
}

/** The `context` option: gives a function that adds the factory's members to an operation's context. */
export function contextOption(
  factory: Factory,
  { partitionBy, disposeContext }: Settings,
): (operation: Operation, context: Members) => unknown {
  const runsByRequest = new WeakMap<BatchedRequest, Map<unknown, FactoryRun>>();

  function use(run: FactoryRun, operation: Operation, context: Members): unknown {
    operation.atEnd(run.retain());
    return isThenable(run.finished) ? run.finished.then(() => run.applyTo(context)) : run.applyTo(context);
  }

  /** Starts the run that the queries with one key are to share, if that turns out to be safe. */
  function startShared(
    operation: Operation,
    context: Members,
    request: BatchedRequest,
    key: unknown,
  ): FactoryRun {
    // A key may lack a part that the factory takes from `params`, although this operation's gave nothing.
    let mayDependOnParams = partitionBy === undefined;
    keyOrUnknown(
      operation,
      watch(context, (value) => {
        mayDependOnParams ||= value === undefined;
      }),
    );
    const run = new FactoryRun(factory, context, disposeContext, (hasReadParams, isDone) => {
      const hasMoved = key === UNKNOWN || (isDone && !Object.is(key, keyOrUnknown(operation)));
      const readsParams = hasReadParams && mayDependOnParams;
      const cause =
        hasMoved || (readsParams && partitionBy) ? 'partitionBy' : readsParams ? 'params' : undefined;
      request.contextPerOperation ??= cause;
      return cause;
    });
    // An operation that is late must still find it.
    request.afterBuilding(run.retain());
    return run;
  }

  return (operation, context) => {
    const alone = (): unknown => use(new FactoryRun(factory, context, disposeContext), operation, context);
    const request = operation.type === 'query' ? operation.batched : undefined;
    if (request === undefined) return alone();
    const runs = runsByRequest.get(request) ?? new Map<unknown, FactoryRun>();
    runsByRequest.set(request, runs);
    const key = keyOrUnknown(operation);
    const run = runs.get(key);
    if (run === undefined) {
      const first = startShared(operation, context, request, key);
      runs.set(key, first);
      return use(first, operation, context);
    }
    const join = (): unknown => (run.unshareable ? alone() : use(run, operation, context));
    return run.decided && !run.unshareable ? run.decided.then(join) : join();
  };
}
