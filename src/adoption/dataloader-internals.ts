// The private members of DataLoader that adoption uses. `checkShape` says whether a class has them.
import { afterMicrotasks } from '../support/runtime.js';

/** One of DataLoader's own batches. */
export interface NativeBatch {
  hasDispatched: boolean;
  readonly keys: unknown[];
}

export type Load = (this: AppLoader, ...args: unknown[]) => Promise<unknown>;
export type BatchFunction = (keys: unknown[]) => unknown;
type Scheduler = (dispatch: () => void) => void;

/** An app's own DataLoader. */
export interface AppLoader {
  readonly name?: string | null;
  load: Load;
  prime(...args: unknown[]): unknown;
  clear(key: unknown): unknown;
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
  _cacheMap: CacheAccess | null;
  _maxBatchSize: number;
}

const inside = (loader: object): Internals => loader as Internals;

/** The scheduler of each class that has passed the check. */
const defaultSchedulers = new WeakSet<Scheduler>();

export function hasInternals(loader: object): boolean {
  const { _batchLoadFn, _batchScheduleFn, _cacheKeyFn, _batch, _cacheMap } = inside(loader);
  const functions = [_batchLoadFn, _batchScheduleFn, _cacheKeyFn];
  return functions.every((fn) => typeof fn === 'function') && _batch !== undefined && _cacheMap !== undefined;
}

/** Reads no member of an object that is something else, where a getter could be the app's code. */
export const isDataLoader = (value: object): boolean =>
  Object.hasOwn(value, '_batchLoadFn') && hasInternals(value);

/** Tries out a class: a load must open one batch with its key, and dispatch it through the scheduler. */
export function checkShape(Class: LoaderClass): boolean {
  try {
    const calls: unknown[][] = [];
    const probe = new Class((async (keys: unknown[]) => calls.push(keys) && keys) as never) as AppLoader;
    if (!hasInternals(probe)) return false;
    const { dispatch, batch } = loadInto(probe, probe.load, [1], null, null);
    dispatch?.();
    defaultSchedulers.add(inside(probe)._batchScheduleFn);
    return batch.hasDispatched && batch.keys.length === 1 && calls.length === 1;
  } catch {
    return false;
  }
}

export const batchFunctionOf = (loader: AppLoader): BatchFunction => inside(loader)._batchLoadFn;
export const cacheKeyOf = (loader: AppLoader, key: unknown): unknown => inside(loader)._cacheKeyFn(key);
export const hasOwnScheduler = (loader: AppLoader): boolean =>
  !defaultSchedulers.has(inside(loader)._batchScheduleFn);

/** Has `callback` called when the loader would dispatch: by its own scheduler, or by DataLoader's default one. */
export function schedule(loader: AppLoader, byOwnScheduler: boolean, callback: () => void): void {
  if (byOwnScheduler) inside(loader)._batchScheduleFn(callback);
  else afterMicrotasks(callback)();
}

/** Whether DataLoader would add a load to this batch. */
export const hasRoom = (loader: AppLoader, batch: NativeBatch | null): boolean =>
  batch !== null && !batch.hasDispatched && batch.keys.length < inside(loader)._maxBatchSize;

export const maxBatchSizeOf = (loader: AppLoader): number => Math.ceil(inside(loader)._maxBatchSize);
export const cacheMapOf = (loader: AppLoader): CacheAccess | null => inside(loader)._cacheMap;

/** The batch that DataLoader's own `load` would add to. */
export const ownBatchOf = (loader: AppLoader): NativeBatch | null => inside(loader)._batch;
export function setOwnBatch(loader: AppLoader, batch: NativeBatch | null): void {
  inside(loader)._batch = batch;
}

/** What DataLoader's `load` and `prime` use of a cache. */
export interface CacheAccess {
  get(cacheKey: unknown): unknown;
  set(cacheKey: unknown, promise: unknown): unknown;
}

/** Calls a method of DataLoader with `cache` in place of the loader's own, if it has one. */
export function withCache<Result>(
  loader: AppLoader,
  cache: CacheAccess | null,
  method: (this: AppLoader, ...args: unknown[]) => Result,
  args: unknown[],
): Result {
  const state = inside(loader);
  const { _cacheMap } = state;
  state._cacheMap = _cacheMap && cache;
  try {
    return method.apply(loader, args);
  } finally {
    state._cacheMap = _cacheMap;
  }
}

export interface Loaded {
  readonly promise: Promise<unknown>;
  readonly batch: NativeBatch;
  /** Present if the load opened that batch. Nothing is sent until it is called, which must not be at once. */
  readonly dispatch: (() => void) | undefined;
}

let captured: (() => void) | undefined;
const capture: Scheduler = (dispatch) => {
  captured = dispatch;
};

/** Makes a load that joins `open` if that has room. The loader's own batch and scheduler are left as they were. */
export function loadInto(
  loader: AppLoader,
  load: Load,
  args: unknown[],
  open: NativeBatch | null,
  cache: CacheAccess | null,
): Loaded {
  const state = inside(loader);
  const { _batch, _batchScheduleFn } = state;
  const outer = captured;
  captured = undefined;
  state._batch = open;
  state._batchScheduleFn = capture;
  try {
    const promise = withCache(loader, cache, load, args);
    return { promise, batch: state._batch as NativeBatch, dispatch: captured };
  } finally {
    state._batch = _batch;
    state._batchScheduleFn = _batchScheduleFn;
    captured = outer;
  }
}

/** Dispatches a batch, which gets `answer` in place of what the batch function would return. */
export function dispatchWith(loader: AppLoader, dispatch: () => void, answer: Promise<unknown>): void {
  const state = inside(loader);
  const fn = state._batchLoadFn;
  // V8 puts a function that is written straight into a property in old space, and the request with it.
  const standIn: BatchFunction = () => answer;
  state._batchLoadFn = standIn;
  try {
    dispatch();
  } finally {
    state._batchLoadFn = fn;
  }
}

export function callBatchFunction(
  loader: AppLoader,
  keys: unknown[],
  batch: NativeBatch | undefined,
): unknown {
  const state = inside(loader);
  const own = state._batch;
  // Tracing agents look here for the spans of the batch's loads. A batch that is still open must stay in its place.
  if (batch !== undefined && (own === null || own.hasDispatched)) state._batch = batch;
  try {
    return state._batchLoadFn(keys);
  } finally {
    if (state._batch === batch) state._batch = own;
  }
}

/** Takes a key out of the cache if `should` says so of what is cached, through `clear` so that a subclass hears of it. */
export function forget(
  loader: AppLoader,
  key: unknown,
  cacheKey: () => unknown,
  should: (cached: unknown) => boolean,
): void {
  try {
    if (should(cacheMapOf(loader)?.get(cacheKey()))) loader.clear(key);
  } catch {
    // The app did not ask for this call, so its failure must reach no request.
  }
}
