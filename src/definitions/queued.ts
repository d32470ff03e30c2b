import type { CallQueue, MergedFunction } from '../queue/call-queue.js';
import type { MergeOptions } from '../queue/options.js';
import { type LoaderEnv, type Source, type SourceCall, withoutRequest } from './source.js';

type Arguments = [cacheKeyFn: SourceCall['cacheKeyFn'], fields: string[] | undefined];

/**
 * Sends a definition's calls through a call queue. Rows are matched to keys inside the merged function, so the queue
 * sees one value per key. What differs between instances is passed as arguments, and so merges only when it is equal.
 */
export function throughQueue(source: Source, queue: CallQueue, copy: MergeOptions['copy']): Source {
  let merged: MergedFunction<unknown, unknown, Arguments> | undefined;

  function merge(name: string, title: string): MergedFunction<unknown, unknown, Arguments> {
    async function fetch(keys: unknown[], ...[cacheKeyFn, fields]: Arguments): Promise<readonly unknown[]> {
      const call: SourceCall = {
        title,
        cacheKeyFn,
        fields: fields && new Set(fields),
        asEnv: <Target extends object, Context>(target: Target) =>
          Object.assign(target, withoutRequest() as LoaderEnv<Context>),
      };
      return source.arrange(await source.fetch(keys.slice(), call), keys, call);
    }
    return queue.merge(fetch, { name, copy, maxBatchSize: Number.POSITIVE_INFINITY });
  }

  return {
    fetch(keys, { title, cacheKeyFn, fields, fetch }) {
      // The definition's name may be its key in `loaders`, which is known only now.
      const { name = title, maxBatchSize = 1000 } = fetch?.setup ?? {};
      merged ??= merge(name, title);
      // A merged function reads its caller's size limit from where a DataLoader keeps it.
      return merged.call({ _maxBatchSize: maxBatchSize }, keys, cacheKeyFn, fields && [...fields].sort());
    },
    arrange: (values) => values as unknown[],
  };
}
