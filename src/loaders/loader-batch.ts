import { Phase } from '../dispatch/work.js';
import { ignore } from '../support/promises.js';
import { isThenable } from '../support/validate.js';
import type { Owner } from '../tracking/owner.js';
import type { Entry } from './cache.js';
import { operationsBehind } from './owners.js';
import type { LoaderSetup } from './setup.js';
import { type SecondTry, SharedBatch, timeouts } from './shared-batch.js';
import { type LoaderEnv, type SourceCall, withEnv } from './source.js';

/** A load that a batch has yet to answer. */
class Pending implements Entry {
  readonly promise: Promise<unknown>;
  resolve: (value: unknown) => void = ignore;
  #reject: (error: unknown) => void = ignore;

  constructor(
    readonly id: unknown,
    public batch: LoaderBatch | undefined,
    readonly index: number,
    readonly fields: Set<string> | undefined,
    readonly previous: Entry | undefined,
  ) {
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.#reject = reject;
    });
  }

  /** A load that nobody awaits, such as a prefetch or one cut off by a disconnect, must not end the process. */
  reject(error: unknown): void {
    this.promise.catch(ignore);
    this.#reject(error);
  }
}

/** One call of a definition's function: gathers its keys, runs it, bounds it and settles its loads. */
export class LoaderBatch extends SharedBatch<LoaderSetup> implements SourceCall {
  readonly keys: unknown[] = [];
  readonly title: string = `Loader "${this.setup.name}"`;
  fields: Set<string> | undefined = undefined;
  #loads: Pending[] = [];
  #fieldsByOwner: Map<Owner | undefined, Set<string>> | undefined = undefined;
  #cancelTimeout: (() => void) | undefined = undefined;

  constructor(
    setup: LoaderSetup,
    level: number,
    /** Takes a key out of the cache when its load has failed with the whole batch. */
    private readonly uncache: (load: Entry) => void,
  ) {
    super(setup, level);
  }

  asEnv<Target extends object, Context>(target: Target): Target & LoaderEnv<Context> {
    const { env, partition } = this.setup;
    let context: object | undefined;
    const read = (): object => {
      context ??= this.#context();
      return context;
    };
    const made = env
      ? Object.assign(target, env())
      : withEnv(target, { context: read, signal: partition.request.envSignal });
    return made as Target & LoaderEnv<Context>;
  }

  /** The context of an operation that is sure to last until the batch has answered. */
  #context(): object {
    const { isShared, loan, context } = this.setup.partition;
    if (!isShared) return context;
    const waiting = operationsBehind(this).flatMap(({ operation }) => operation ?? []);
    const isLentTo = waiting.length === 0 || waiting.some(({ phase }) => phase === Phase.executing);
    if (isLentTo && loan?.context !== undefined) {
      loan.hasLent = true;
      return loan.context;
    }
    const chosen = waiting[0]?.context;
    // An ended operation may have given its connection back, so no later one may be served what is read with it.
    if (chosen === undefined) for (const load of this.#loads) this.uncache(load);
    return chosen ?? context;
  }

  get cacheKeyFn(): SourceCall['cacheKeyFn'] {
    return this.setup.cacheKeyFn;
  }

  add(
    key: unknown,
    id: unknown,
    owner: Owner | undefined,
    hasFields: boolean,
    previous: Entry | undefined,
  ): Entry {
    if (hasFields) this.fields ??= new Set();
    const load = new Pending(id, this, this.keys.length, this.fields, previous);
    this.keys.push(key);
    this.#loads.push(load);
    this.owners.addKey(owner);
    return load;
  }

  addFields(fields: readonly string[], owner: Owner | undefined): void {
    this.#fieldsByOwner ??= new Map();
    const own = this.#fieldsByOwner.get(owner) ?? new Set<string>();
    this.#fieldsByOwner.set(owner, own);
    for (const field of fields) {
      own.add(field);
      this.fields?.add(field);
    }
  }

  protected override variantFor(owner: Owner | undefined): string {
    return JSON.stringify([...(this.#fieldsByOwner?.get(owner) ?? [])].sort());
  }

  protected secondTry(indexes: readonly number[], owner: Owner | undefined): SecondTry {
    const firsts = indexes.map((index) => this.#loads[index] as Pending);
    const batch = new LoaderBatch(this.setup, this.level, ({ index }) =>
      this.uncache(firsts[index] as Pending),
    );
    const fields = this.#fieldsByOwner?.get(owner);
    const loads = firsts.map(
      ({ index, id }) => batch.add(this.keys[index], id, owner, fields !== undefined, undefined).promise,
    );
    if (fields !== undefined) {
      batch.addFields([...fields], owner);
      // Their rows will have fewer fields than the cache says.
      for (const load of firsts) this.uncache(load);
    }
    return { batch, loads };
  }

  protected evict(index: number): void {
    const load = this.#loads[index];
    if (load !== undefined) this.uncache(load);
  }

  protected dispatch(): void {
    const { keys, coordinator } = this;
    const { source } = this.setup;
    const isAborted = coordinator.signal?.aborted;
    const deadline = isAborted ? undefined : this.#deadline();
    let answer: Promise<unknown>;
    try {
      if (isAborted) throw coordinator.signal?.reason;
      // The function gets a copy, because sorting the keys in place must not move the values.
      answer = Promise.resolve(this.run(keys, () => source.fetch(keys.slice(), this)));
    } catch (error) {
      answer = Promise.reject(error);
    }
    (deadline ? Promise.race([answer, deadline]) : answer).then(
      (result) => {
        let values: readonly unknown[];
        try {
          values = source.arrange(result, keys, this);
        } catch (error) {
          return this.#fail(error);
        }
        return this.#deliver(this.afterInnerBatches(values), deadline);
      },
      (error: unknown) => this.#fail(error),
    );
  }

  #deadline(): Promise<never> | undefined {
    const { coordinator } = this;
    const { timeoutMs } = this.setup;
    if (timeoutMs === undefined) return undefined;
    return new Promise((_, reject) => {
      this.#cancelTimeout = coordinator.timers.start(timeoutMs, () => {
        if (coordinator.signal?.aborted) return reject(coordinator.signal.reason);
        const hint = 'Check that its function settles and does not wait on its own keys, or raise timeoutMs.';
        const error = new Error(`${this.title} did not answer within ${timeoutMs} ms. ${hint}`);
        timeouts.add(error);
        reject(error);
      });
    });
  }

  /** Values that are promises keep the batch in flight, yet each is passed on as soon as it arrives. */
  #deliver(values: readonly unknown[], deadline: Promise<never> | undefined): void {
    let isComplete = true;
    let index = 0;
    for (const load of this.#loads) {
      const value = values[index++];
      if (value instanceof Error) {
        if (this.record) this.record.failedKeys++;
        load.reject(value);
      } else if (isThenable(value)) {
        isComplete = false;
        this.#forward(value, load, deadline);
      } else {
        load.resolve(value);
      }
    }
    if (isComplete) this.settle();
    else this.progress();
  }

  #forward(value: PromiseLike<unknown>, load: Pending, deadline: Promise<never> | undefined): void {
    this.await(deadline ? Promise.race([value, deadline]) : value).then(load.resolve, (error: unknown) => {
      if (timeouts.has(error as object)) this.uncache(load);
      load.reject(error);
    });
  }

  #fail(error: unknown): void {
    this.#cancelTimeout?.();
    const loads = this.recover(error);
    if (loads !== undefined) {
      this.#deliver(loads, undefined);
      return;
    }
    for (const load of this.#loads) {
      this.uncache(load);
      load.reject(error);
    }
    this.settle();
  }

  protected override settle(): void {
    this.#cancelTimeout?.();
    for (const load of this.#loads) load.batch = undefined;
    this.#loads = [];
    super.settle();
  }
}
