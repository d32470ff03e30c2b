import type { Observer } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';
import { guarded } from '../support/promises.js';

/** One finished batch. */
export interface BatchEvent {
  readonly loader: string;
  readonly keyCount: number;
  /** Counts from 1 in each request. Batches released together have the same number. */
  readonly wave: number;
  readonly reason: BatchReason;
  /** From the batch's first key until its function was called. */
  readonly waitedMs: number;
  /** From then until it answered. */
  readonly durationMs: number;
  /** Present when the batch failed as a whole. */
  readonly error?: unknown;
}

/** The property under which another plugin in the same server offers an observer to `useBatchDispatch`. */
export const OBSERVER: unique symbol = Symbol.for('envelop-batch-dispatch.observer');
/** Marks the plugin that `useBatchDispatch` returns. */
export const DISPATCHER: unique symbol = Symbol.for('envelop-batch-dispatch.plugin');

/** A plugin that does nothing but offer an observer. */
export function observerPlugin(name: string, observer: Observer): object {
  let plugins: readonly object[] = [];
  return {
    [OBSERVER]: observer,
    onPluginInit(payload: { plugins: readonly object[] }): void {
      plugins = payload.plugins;
    },
    // By now the list is complete, with the plugins that others have added.
    onSchemaChange(): void {
      if (plugins.some((plugin) => plugin && DISPATCHER in plugin)) return;
      throw new Error(`${name} listens to useBatchDispatch. Add that to the same list of plugins.`);
    },
  };
}

export function eventObserver(listener: (event: BatchEvent) => unknown): Observer {
  const tell = guarded('useBatchDispatch: the onBatch listener', listener);
  return {
    onBatch(batch) {
      const { loader, keys, wave, reason, waitedMs, durationMs } = batch;
      const event = { loader, keyCount: keys.length, wave, reason, waitedMs, durationMs };
      tell('error' in batch ? { ...event, error: batch.error } : event);
    },
  };
}
