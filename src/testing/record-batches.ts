import type { Plugin } from '@envelop/core';
import type { BatchReason } from '../dispatch/work.js';
import { observerPlugin } from '../observability/events.js';
import { check } from '../support/validate.js';

export interface RecordedBatch {
  readonly loader: string;
  readonly keys: readonly unknown[];
  readonly wave: number;
  readonly reason: BatchReason;
}

export interface BatchRecorder {
  /** List this beside `useBatchDispatch`. */
  readonly plugin: Plugin;
  /** In the order they were sent. */
  readonly batches: readonly RecordedBatch[];
  /** The keys of each batch of one loader. */
  keysOf(loader: string): (readonly unknown[])[];
  /** Throws, listing the batches, if there were more than `calls`: in all, or of one loader. */
  assertAtMost(calls: number, loader?: string): void;
  reset(): void;
}

/** Records the batches of a server's requests, for a test to assert on. */
export function recordBatches(): BatchRecorder {
  const batches: RecordedBatch[] = [];
  const of = (name: string): RecordedBatch[] => batches.filter(({ loader }) => loader === name);
  const list = (): string =>
    batches
      .map(({ wave, loader, keys, reason }) => `\n  wave ${wave}: ${loader}, ${keys.length} keys (${reason})`)
      .join('');
  return {
    batches,
    plugin: observerPlugin('recordBatches', {
      aroundBatch({ loader, keys, wave, reason }, call) {
        batches.push({ loader, keys, wave, reason });
        return call();
      },
    }),
    keysOf: (loader) => of(loader).map(({ keys }) => keys),
    assertAtMost(calls, loader) {
      check('assertAtMost', 'the first argument', calls, {
        expected: 'a whole number',
        test: Number.isInteger,
      });
      const count = (loader === undefined ? batches : of(loader)).length;
      // A misspelt name would otherwise pass for ever.
      if (loader !== undefined && count === 0 && calls > 0) {
        throw new Error(`No batch of a loader named "${loader}" was recorded.${list()}`);
      }
      if (count <= calls) return;
      const subject = loader === undefined ? 'batches' : `batches of "${loader}"`;
      throw new Error(`Expected at most ${calls} ${subject}, but there were ${count}:${list()}`);
    },
    reset() {
      batches.length = 0;
    },
  };
}
