import { AsyncResource } from 'node:async_hooks';

/** On Cloudflare Workers, a request may not wait for I/O or a timer that another request began. */
export const isolatesRequests: boolean =
  (globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent === 'Cloudflare-Workers';

/** Made as the module loads, before any request. */
const atStart = new AsyncResource('BatchDispatchOutside');

/** Runs code that serves many requests, so that it sees the async-local state of none. */
export const outsideRequests = <Result>(code: () => Result): Result =>
  // Before Node 24, what `enterWith` sets stays on the resource. So each run gets a new one.
  atStart.runInAsyncScope(() => new AsyncResource('BatchDispatchOutside').runInAsyncScope(code));

const resolved = Promise.resolve();

/**
 * Makes a function that has `callback` called once all microtasks have run, including those yet to be queued.
 * A tick that is queued from a microtask does that, except on Workers, where a tick is itself a microtask.
 */
export function afterMicrotasks(callback: () => void): () => void {
  if (isolatesRequests) return () => void setTimeout(callback, 0);
  const tick = (): void => process.nextTick(callback);
  return () => void resolved.then(tick);
}

/** State that every copy of this package in the process shares, such as its ESM and CommonJS builds. */
export function processWide<State>(name: string, create: () => State): State {
  const holder = globalThis as Record<symbol, State | undefined>;
  const key = Symbol.for(`envelop-batch-dispatch.${name}`);
  holder[key] ??= create();
  return holder[key];
}

interface BuiltIns {
  'node:fs': typeof import('node:fs');
  'node:module': typeof import('node:module');
  'node:path': typeof import('node:path');
  'node:url': typeof import('node:url');
  'node:v8': typeof import('node:v8');
}

/** A module of Node's that the plugin can do without. To import it would break a bundle for Workers. */
export const builtIn = <Name extends keyof BuiltIns>(name: Name): BuiltIns[Name] | undefined =>
  globalThis.process?.getBuiltinModule?.(name) as BuiltIns[Name] | undefined;
