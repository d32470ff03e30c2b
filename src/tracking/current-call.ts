import { AsyncLocalStorage } from 'node:async_hooks';

/** How many operations may pass with no call followed before the storage is turned off, and at the latest. */
const IDLE_OPERATIONS = 8;
const MOST_IDLE_OPERATIONS = 1000;

/**
 * Knows which call is running: from the stack while it is there, and after an `await` from `AsyncLocalStorage`.
 * Before Node 24 that storage slows every promise in the process, so it is on only while some call needs it.
 */
export class CurrentCall<Call> {
  /** Counts the loads, in the whole process, for which no call was found. */
  unownedLoads = 0;
  /** How many followed calls are pending. */
  following = 0;
  /** How many operations rely on the storage for as long as they last. */
  pins = 0;
  readonly #storage = new AsyncLocalStorage<Call>();
  #onStack: Call | undefined = undefined;
  #enabled = false;
  #idleOperations = 0;

  get(): Call | undefined {
    return this.#onStack ?? (this.#enabled ? this.#storage.getStore() : undefined);
  }

  /** Runs `fn` as `call`, until it returns. */
  run<A, B, C, D>(call: Call, fn: (a: A, b: B, c: C, d: D) => unknown, a: A, b: B, c: C, d: D): unknown {
    const outer = this.#onStack;
    this.#onStack = call;
    try {
      return fn(a, b, c, d);
    } finally {
      this.#onStack = outer;
    }
  }

  /** Runs `fn` as `call`, also after it has awaited something. */
  follow<A, B, C, D>(call: Call, fn: (a: A, b: B, c: C, d: D) => unknown, a: A, b: B, c: C, d: D): unknown {
    this.#enabled = true;
    this.#idleOperations = 0;
    return this.#storage.run(call, () => this.run(call, fn, a, b, c, d));
  }

  /** Runs `fn` as `call` where the async-local state is another call's, which `fn` must not pass for. */
  takeOver(call: Call, fn: () => unknown): unknown {
    const run = (): unknown => this.run(call, fn, 0, 0, 0, 0);
    return this.#enabled ? this.#storage.run(call, run) : run();
  }

  noteOperation(): void {
    if (!this.#enabled || this.pins > 0) return;
    // A promise that never settles would otherwise keep it on for good.
    if (++this.#idleOperations < (this.following > 0 ? MOST_IDLE_OPERATIONS : IDLE_OPERATIONS)) return;
    this.#enabled = false;
    try {
      this.#storage.disable();
    } catch {
      // Cloudflare Workers have no `disable`, and no cost for it to remove.
    }
  }
}
