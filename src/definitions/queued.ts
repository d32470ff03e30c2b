import type { MergedFunction } from '../queue/call-queue.js';
import { comparedAs, exactKey, looseKey } from '../support/keys.js';
import { ensure } from '../support/maps.js';
import type { QueueOptions } from './options.js';
import { type LoaderEnv, type Source, type SourceCall, withoutRequest } from './source.js';

type Arguments = [cacheKeyFn: SourceCall['cacheKeyFn'], fields: string[] | undefined];

/**
 * Sends a definition's calls through a call queue. Rows are matched to keys inside the merged function, so the queue
 * sees one value per key. What differs between instances is passed as arguments, and so merges only when it is equal.
 */
export function throughQueue(source: Source, { queue, copy }: QueueOptions, isByPosition: boolean): Source {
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
      const asked = [...keys];
      // The queue must see it if such a function sorts its keys, since its values could then be in either order.
      if (isByPosition) return source.arrange(await source.fetch(keys, call), asked, call);
      return fetchDistinct(source, asked, call);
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

/**
 * The queue knows nothing of `cacheKeyFn`, or that rows match `7` as they do `'7'`. If two callers' spellings of one key
 * went in one statement, a join could give each of them the rows twice. So keys that are equal go once, and keys that
 * are only alike go in separate calls.
 */
async function fetchDistinct(source: Source, keys: readonly unknown[], call: SourceCall): Promise<unknown[]> {
  const rounds: unknown[][] = [];
  const spellings = new Map<unknown, Map<unknown, [round: number, index: number]>>();
  const places = keys.map((key) => {
    const compared = comparedAs(key, call.cacheKeyFn);
    const alike = ensure(spellings, looseKey(compared, call.title), () => new Map());
    return ensure(alike, exactKey(compared, call.title), () => {
      rounds[alike.size] ??= [];
      return [alike.size, (rounds[alike.size] as unknown[]).push(key) - 1] as [number, number];
    });
  });
  const values = await Promise.all(
    rounds.map(async (round) => source.arrange(await source.fetch([...round], call), round, call)),
  );
  return places.map(([round, index]) => values[round]?.[index]);
}
