import { isThenable } from '../support/validate.js';
import type { Entry, LoaderSetup } from './setup.js';
import type { LoaderEnv, SourceCall } from './source.js';
import { TrackedBatch } from './tracked-batch.js';

const ignore = (): void => {};

/** A load that a batch has yet to answer. */
class Pending implements Entry {
  readonly promise: Promise<unknown>;
  resolve: (value: unknown) => void = ignore;
  #reject: (error: unknown) => void = ignore;

  constructor(
    readonly id: unknown,
    public batch: LoaderBatch | undefined,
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
export class LoaderBatch extends TrackedBatch<LoaderSetup> implements SourceCall {
  readonly keys: unknown[] = [];
  fields: Set<string> | undefined = undefined;
  #loads: Pending[] = [];
  #cancelTimeout: (() => void) | undefined = undefined;

  get title(): string {
    return `Loader "${this.setup.name}"`;
  }

  get env(): LoaderEnv {
    return this.setup.host.env();
  }

  get cacheKeyFn(): SourceCall['cacheKeyFn'] {
    return this.setup.cacheKeyFn;
  }

  add(key: unknown, id: unknown, hasFields: boolean, previous: Entry | undefined): Entry {
    if (hasFields) this.fields ??= new Set();
    const load = new Pending(id, this, this.fields, previous);
    this.keys.push(key);
    this.#loads.push(load);
    return load;
  }

  protected dispatch(): void {
    const { keys, coordinator } = this;
    const { source } = this.setup;
    const deadline = coordinator.signal?.aborted ? undefined : this.#deadline();
    let answer: Promise<unknown>;
    try {
      if (coordinator.signal?.aborted) throw coordinator.signal.reason;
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
        return this.#deliver(values, deadline);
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
        reject(new Error(`${this.title} did not answer within ${timeoutMs} ms. ${hint}`));
      });
    });
  }

  /** Values that are promises keep the batch in flight, yet each is passed on as soon as it arrives. */
  #deliver(values: readonly unknown[], deadline: Promise<never> | undefined): void {
    let promises = 0;
    const arrived = (): void => (--promises === 0 ? this.settle() : this.progress());
    const reject = (load: Pending, error: unknown): void => {
      if (this.record) this.record.failedKeys++;
      load.reject(error);
    };
    const follow = (load: Pending, value: PromiseLike<unknown>): void => {
      promises++;
      (deadline ? Promise.race([value, deadline]) : Promise.resolve(value)).then(
        (result) => {
          load.resolve(result);
          arrived();
        },
        (error: unknown) => {
          reject(load, error);
          arrived();
        },
      );
    };
    let index = 0;
    for (const load of this.#loads) {
      const value = values[index++];
      if (value instanceof Error) reject(load, value);
      else if (isThenable(value)) follow(load, value);
      else load.resolve(value);
    }
    if (promises === 0) this.settle();
    else this.progress();
  }

  #fail(error: unknown): void {
    const { cache } = this.setup;
    for (const load of this.#loads) {
      if (cache?.get(load.id) === load) cache.delete(load.id);
      load.reject(error);
    }
    if (this.record) Object.assign(this.record, { error, failedKeys: this.#loads.length });
    this.settle();
  }

  protected override settle(): void {
    this.#cancelTimeout?.();
    for (const load of this.#loads) load.batch = undefined;
    this.#loads = [];
    super.settle();
  }
}
