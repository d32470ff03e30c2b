// Every use of DataLoader's private members is in this file. `checkShape` says whether a class has them.

/** One of DataLoader's own batches. */
export interface NativeBatch {
  hasDispatched: boolean;
  readonly keys: unknown[];
  cacheHits?: (() => void)[];
}

export type Load = (this: AppLoader, ...args: unknown[]) => Promise<unknown>;
export type BatchFunction = (keys: unknown[]) => unknown;
type Scheduler = (dispatch: () => void) => void;

/** An app's own DataLoader. */
export interface AppLoader {
  readonly name?: string | null;
  load: Load;
  clearAll(): unknown;
}

export interface LoaderClass {
  new (fn: never): object;
  readonly name: string;
  readonly prototype: object;
}

interface Internals {
  _batch: NativeBatch | null;
  _batchLoadFn: BatchFunction;
  _batchScheduleFn: Scheduler;
  _cacheKeyFn(key: unknown): unknown;
  _cacheMap: unknown;
}

const inside = (loader: object): Internals => loader as Internals;

/** The scheduler of each class that has passed the check. */
const defaultSchedulers = new WeakSet<Scheduler>();

export function hasInternals(loader: object): boolean {
  const { _batchLoadFn, _batchScheduleFn, _cacheKeyFn, _batch, _cacheMap } = inside(loader);
  const functions = [_batchLoadFn, _batchScheduleFn, _cacheKeyFn];
  return functions.every((fn) => typeof fn === 'function') && _batch !== undefined && _cacheMap !== undefined;
}

/** Tries out a class: a load must open one batch with its key, and dispatch it through the scheduler. */
export function checkShape(Class: LoaderClass): boolean {
  try {
    const calls: unknown[][] = [];
    const probe = new Class((async (keys: unknown[]) => calls.push(keys) && keys) as never) as AppLoader;
    if (!hasInternals(probe)) return false;
    const { dispatch, batch } = loadInto(probe, probe.load, [1], null);
    dispatch?.();
    defaultSchedulers.add(inside(probe)._batchScheduleFn);
    return batch?.hasDispatched === true && batch.keys.length === 1 && calls.length === 1;
  } catch {
    return false;
  }
}

export const batchFunctionOf = (loader: AppLoader): BatchFunction => inside(loader)._batchLoadFn;
export const cacheKeyOf = (loader: AppLoader, key: unknown): unknown => inside(loader)._cacheKeyFn(key);
export const hasOwnScheduler = (loader: AppLoader): boolean =>
  !defaultSchedulers.has(inside(loader)._batchScheduleFn);
export const schedule = (loader: AppLoader, callback: () => void): void =>
  inside(loader)._batchScheduleFn(callback);
/** Whether it has served a load that was not made through `loadInto`. */
export const hasLoadedAlone = (loader: AppLoader): boolean => inside(loader)._batch !== null;

export interface Loaded {
  readonly promise: Promise<unknown>;
  readonly batch: NativeBatch | null;
  /** Present if the load opened that batch. Nothing is sent until it is called, which must not be at once. */
  readonly dispatch: (() => void) | undefined;
}

let captured: (() => void) | undefined;
const capture: Scheduler = (dispatch) => {
  captured = dispatch;
};

/** Makes a load that joins `open` if that has room. The loader's own batch and scheduler are left as they were. */
export function loadInto(loader: AppLoader, load: Load, args: unknown[], open: NativeBatch | null): Loaded {
  const state = inside(loader);
  const { _batch, _batchScheduleFn } = state;
  const outer = captured;
  captured = undefined;
  state._batch = open;
  state._batchScheduleFn = capture;
  try {
    const promise = load.apply(loader, args);
    return { promise, batch: state._batch, dispatch: captured };
  } finally {
    state._batch = _batch;
    state._batchScheduleFn = _batchScheduleFn;
    captured = outer;
  }
}

export function withoutCache<T>(loader: AppLoader, run: () => T): T {
  const state = inside(loader);
  const { _cacheMap } = state;
  state._cacheMap = null;
  try {
    return run();
  } finally {
    state._cacheMap = _cacheMap;
  }
}

/** Dispatches a batch, with `around` in place of the batch function for that one call. */
export function dispatchThrough(
  loader: AppLoader,
  dispatch: () => void,
  around: (call: () => unknown) => unknown,
): void {
  const state = inside(loader);
  const fn = state._batchLoadFn;
  // V8 puts a function that is written straight into a property in old space, and the request with it.
  const once: BatchFunction = (keys) => {
    state._batchLoadFn = fn;
    return around(() => fn.call(loader, keys));
  };
  state._batchLoadFn = once;
  try {
    dispatch();
  } finally {
    state._batchLoadFn = fn;
  }
}

/** Lets the cache hits that wait for a batch's answer go on without it. */
export function releaseHits(batch: NativeBatch): void {
  for (const resolve of batch.cacheHits?.splice(0) ?? []) resolve();
}
