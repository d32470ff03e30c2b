import { Loader } from '../definitions/loader.js';
import { FreshKeys } from '../freshness/fresh-keys.js';
import { currentCall } from '../tracking/current-call.js';
import type { Partition } from '../tracking/partition.js';
import { adoption, watchClassOf } from './adopt.js';
import { type AppLoader, hasInternals } from './dataloader-internals.js';
import { noteUse } from './use.js';

const METHODS = ['load', 'loadMany', 'prime', 'clear', 'clearAll'];
const WRAPPED = Symbol.for('envelop-batch-dispatch.wrapped');

/** By its methods, because an app may have its own copy of the `dataloader` package. */
const isLoader = (value: object): value is AppLoader =>
  METHODS.every((name) => typeof Reflect.get(value, name) === 'function');

/** Adopts one member of what the `loaders` option returned, if it is a loader. */
export function adoptMember(value: unknown, name: PropertyKey, partition: Partition): void {
  partition.members ??= new WeakMap();
  if (typeof value !== 'object' || value === null || partition.members.has(value)) return;
  if (!isLoader(value) || value instanceof Loader) return;
  partition.members.set(value, String(name));
  const isDataLoader = hasInternals(value) && Object.isExtensible(value) && watchClassOf(value) !== undefined;
  if (isDataLoader) noteUse(value, partition);
  else if (!wrapLookalike(value) && !partition.request.settings.keepsCaches)
    emptyAtEachBoundary(value, partition);
}

const freshKeysOf = (loader: AppLoader, partition: Partition): FreshKeys =>
  new FreshKeys(partition, (key) => loader.clear(key));

/**
 * For an object that only has DataLoader's methods. Its keys are kept fresh through its `clear`, and a DataLoader
 * that it forwards to is adopted in its place. Says whether its methods could be wrapped.
 */
function wrapLookalike(loader: AppLoader): boolean {
  if (Object.hasOwn(loader, WRAPPED)) return true;
  if (!Reflect.defineProperty(loader, WRAPPED, { value: true })) return false;
  for (const method of METHODS) {
    const original = Reflect.get(loader, method) as (...args: unknown[]) => unknown;
    function wrapped(this: unknown, ...args: unknown[]): unknown {
      const partition = currentCall()?.owner.partition;
      const name = partition?.members?.get(loader);
      if (partition?.renewsAppCaches && name !== undefined) keepFresh(loader, partition, method, args[0]);
      const outer = adoption.forwardingAs;
      adoption.forwardingAs = name;
      try {
        return original.apply(this, args);
      } finally {
        adoption.forwardingAs = outer;
      }
    }
    Reflect.defineProperty(loader, method, { value: wrapped, writable: true, configurable: true });
  }
  return true;
}

function keepFresh(loader: AppLoader, partition: Partition, method: string, argument: unknown): void {
  const fresh = partition.keep(loader, freshKeysOf);
  if (method === 'clearAll') fresh.noteCleared();
  else if (method === 'clear') fresh.noteCleared(argument);
  else {
    for (const key of method === 'loadMany' ? Array.from((argument ?? []) as unknown[]) : [argument]) {
      if (fresh.has(key)) continue;
      loader.clear(key);
      fresh.renew(key, key);
      fresh.noteStored(key, method === 'prime');
    }
  }
}

/** The keys that a frozen object loads cannot be seen. */
function emptyAtEachBoundary(loader: AppLoader, partition: Partition): void {
  partition.atBoundary(() => {
    loader.clearAll();
    emptyAtEachBoundary(loader, partition);
  });
}
