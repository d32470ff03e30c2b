import type { Observer } from '../dispatch/observer.js';
import { isRecord } from '../support/validate.js';
import { FactoryRun, type Members } from './factory-run.js';

/** An operation whose context is being built. */
export interface ContextUser {
  readonly type: string | undefined;
  readonly batched: BatchedRequest | undefined;
  readonly settings: { readonly partitionBy: unknown };
  partitionKey(context: object): unknown;
  atEnd(callback: () => void): void;
}

interface BatchedRequest {
  readonly notes: ((observer: Observer) => void)[];
  afterBuilding(callback: () => void): void;
}

/** The key of a partition that `partitionBy` cannot tell yet. */
const UNKNOWN = Symbol('unknown partition');

const then = (promise: Promise<unknown> | undefined, next: () => unknown): unknown =>
  promise === undefined ? next() : promise.then(next);

/** An object that passes for `source`, and tells of each look into it. */
function watch<Source extends object>(source: Source, onRead: (name: PropertyKey) => void): Source {
  const told = <Value>(name: PropertyKey, value: Value): Value => {
    onRead(name);
    return value;
  };
  return new Proxy(source, {
    get: (_, name) => told(name, Reflect.get(source, name)),
    has: (_, name) => told(name, Reflect.has(source, name)),
    ownKeys: () => told('', Reflect.ownKeys(source)),
    getOwnPropertyDescriptor: (_, name) => told(name, Reflect.getOwnPropertyDescriptor(source, name)),
  });
}

function keyOrUnknown(operation: ContextUser, context: object): unknown {
  try {
    return operation.partitionKey(context);
  } catch {
    // It reads what the factory has yet to set. If it fails on the finished context too, that fails the operation.
    return UNKNOWN;
  }
}

/** The first run of the `context` option for one partition. It is watched, to see whether other queries may use it. */
class FirstRun {
  readonly run: FactoryRun;
  /** Resolves once `isShareable` is final, which may be before the factory has finished. */
  readonly decided: Promise<unknown> | undefined;
  readonly finished: Promise<unknown> | undefined;
  isShareable = true;
  #hasReadParams = false;
  #isWatching = true;
  #decide: (() => void) | undefined = undefined;

  constructor(
    start: () => FactoryRun,
    private readonly operation: ContextUser,
    private readonly context: Members,
    private readonly key: unknown,
  ) {
    const { params } = context;
    const keyMembers = new Set<PropertyKey>();
    keyOrUnknown(
      operation,
      watch(context, (name) => keyMembers.add(name)),
    );
    const watched = isRecord(params) ? watch(params, () => this.#noteParamsRead()) : undefined;
    if (watched !== undefined) context.params = watched;
    if (key === UNKNOWN) this.#refuse('partitionBy');

    this.run = start();
    const finish = (): void => {
      if (watched !== undefined) this.#unwatchParams(watched, params);
      this.#isWatching = false;
      this.#judge(keyMembers);
    };
    this.finished = then(this.run.finished, finish) as Promise<unknown> | undefined;
    const refused = new Promise<void>((resolve) => {
      this.#decide = resolve;
    });
    this.decided = this.finished && Promise.race([this.finished, refused]);
  }

  /** Whether the factory has failed only because it was watched: `structuredClone` refuses a proxy. */
  get hasTripped(): boolean {
    return (this.run.failure?.error as Error | undefined)?.name === 'DataCloneError';
  }

  /** A factory that has kept `params` under another name has left it to resolvers to read them. */
  #unwatchParams(watched: object, params: unknown): void {
    for (const holder of [this.context, this.run.members]) {
      for (const name of Reflect.ownKeys(holder)) {
        const { value, get } = Object.getOwnPropertyDescriptor(holder, name) as PropertyDescriptor;
        if ((get && name === 'params' ? holder.params : value) !== watched) continue;
        Reflect.set(holder, name, params);
        if (name !== 'params') this.#noteParamsRead();
      }
    }
  }

  #noteParamsRead(): void {
    this.#hasReadParams = true;
    if (this.#isWatching && this.operation.settings.partitionBy === undefined) this.#refuse('params');
  }

  /** `keyMembers` are those that `partitionBy` read before the factory ran. */
  #judge(keyMembers: ReadonlySet<PropertyKey>): void {
    const { context, run } = this;
    // This operation's params may have left the key as it was, where another's would change it.
    const maySet = (name: PropertyKey): boolean =>
      name !== 'params' && name !== 'request' && (name in run.members || context[name] === undefined);
    if (this.hasTripped) this.#refuse('params');
    else if (!Object.is(this.key, keyOrUnknown(this.operation, context))) this.#refuse('partitionBy');
    else if (this.#hasReadParams && [...keyMembers].some(maySet)) this.#refuse('partitionBy');
  }

  #refuse(cause: 'params' | 'partitionBy'): void {
    this.isShareable = false;
    const { notes } = this.operation.batched as BatchedRequest;
    if (notes.length === 0) notes.push((observer) => observer.onContextPerOperation?.(cause));
    this.#decide?.();
  }
}

/** The `context` option: gives a function that adds the factory's members to an operation's context. */
export function contextOption(
  factory: (context: object) => unknown,
  disposeContext: ((members: object) => unknown) | undefined,
): (operation: ContextUser, context: Members) => unknown {
  const firstRuns = new WeakMap<BatchedRequest, Map<unknown, FirstRun>>();

  return (operation, context) => {
    const start = (): FactoryRun => new FactoryRun(factory, context, disposeContext);
    const use = (run: FactoryRun): unknown => {
      operation.atEnd(run.retain());
      return then(run.finished, () => run.applyTo(context));
    };
    const request = operation.type === 'query' ? operation.batched : undefined;
    if (request === undefined) return use(start());

    const byKey = firstRuns.get(request) ?? new Map<unknown, FirstRun>();
    const key = keyOrUnknown(operation, context);
    const earlier = byKey.get(key);
    if (earlier !== undefined)
      return then(earlier.isShareable ? earlier.decided : undefined, () =>
        use(earlier.isShareable && !earlier.run.wouldDifferFor(context) ? earlier.run : start()),
      );

    const first = new FirstRun(
      () => new FactoryRun(factory, context, disposeContext, true),
      operation,
      context,
      key,
    );
    firstRuns.set(request, byKey.set(key, first));
    // An operation that is late must still find its members in order.
    request.afterBuilding(first.run.retain());
    return then(first.finished, () => use(first.hasTripped ? start() : first.run));
  };
}
