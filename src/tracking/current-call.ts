import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from '../support/runtime.js';
import type { Call } from './call.js';

/**
 * The call that is running is read from the stack while it is there, and from the storage after an `await`.
 * Every operation and batch function runs under the storage, so the owner of a load is always known. A resolver
 * does so only while its field is followed. Otherwise its later loads count as its operation's own.
 */
const state = processWide('currentCall', () => ({
  storage: new AsyncLocalStorage<Call | undefined>(),
  onStack: undefined as Call | undefined,
}));

type Code<A, B, C, D, Result> = (a: A, b: B, c: C, d: D) => Result;

/** The call that is running. There is none outside an operation, or in what an ended operation has left behind. */
export function currentCall(): Call | undefined {
  const call = state.onStack ?? state.storage.getStore();
  return call?.owner.partition === undefined ? undefined : call;
}

/** Whom the running code is for, even if that operation has ended. */
export const latestOwner = (): Call['owner'] | undefined =>
  (state.onStack ?? state.storage.getStore())?.owner;

/** Runs `fn` as `call`, until it returns. */
export function runAs<A, B, C, D, R>(call: Call, fn: Code<A, B, C, D, R>, a: A, b: B, c: C, d: D): R {
  const outer = state.onStack;
  state.onStack = call;
  try {
    return fn(a, b, c, d);
  } finally {
    state.onStack = outer;
  }
}

/** Runs `fn` as `call`, also after it has awaited something. */
export function followAs<A, B, C, D, R>(call: Call, fn: Code<A, B, C, D, R>, a: A, b: B, c: C, d: D): R {
  return state.storage.run(call, () => runAs(call, fn, a, b, c, d));
}

/** The same for code without arguments, which is often running in that state already. */
export function runWithin<Result>(call: Call, fn: () => Result): Result {
  return (state.storage.getStore() === call ? runAs : followAs)(call, fn, 0, 0, 0, 0);
}

/** Runs `fn` as code outside any operation, also after it has awaited something. */
export function runOutside<Result>(fn: () => Result): Result {
  const outer = state.onStack;
  state.onStack = undefined;
  try {
    return state.storage.run(undefined, fn);
  } finally {
    state.onStack = outer;
  }
}
