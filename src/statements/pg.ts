import { isThenable } from '../support/validate.js';
import { noteSql } from './note.js';
import { type Around, isWatched, patch, watch } from './patches.js';
import { forSender } from './senders.js';

type Callback = (...args: unknown[]) => unknown;

/** The watched pool that each client has come from. */
const pools = new WeakMap<object, object>();
/** Set while a statement that has been noted is handed on, as from a pool to its client. */
let isNoted = false;

function whileNoted<Result>(value: boolean, run: () => Result): Result {
  const outer = isNoted;
  isNoted = value;
  try {
    return run();
  } finally {
    isNoted = outer;
  }
}

function textOf(config: unknown): string {
  const { text, name, cursor } = (config ?? {}) as {
    text?: unknown;
    name?: unknown;
    cursor?: { text?: unknown };
  };
  return [config, text, cursor?.text, name].find((value) => typeof value === 'string') ?? '?';
}

const aroundQuery: Around = (self, args, original, holder) => {
  if (isNoted || !isWatched(self, holder, pools.get(self))) return original.apply(self, args);
  const end = noteSql(() => textOf(args[0]), true);
  if (end === undefined) return original.apply(self, args);
  const withEnd = (callback: Callback): Callback =>
    forSender(function (this: unknown, ...results) {
      end();
      return whileNoted(false, () => callback.apply(this, results));
    });
  const given = args.map((arg) => (typeof arg === 'function' ? withEnd(arg as Callback) : arg));
  const result = whileNoted(true, () => original.apply(self, given));
  // A cursor or a stream is returned as it is. A new promise keeps a rejection that the app ignores unhandled.
  return isThenable(result) && result !== args[0] ? (result as Promise<unknown>).finally(end) : result;
};

/** On a full pool, a callback runs in the async-local state of whoever has given a connection back. */
const aroundConnect: Around = (pool, args, original, holder) => {
  if (!isWatched(pool, holder)) return original.apply(pool, args);
  const noteClient = <Client>(client: Client): Client => {
    if (typeof (client as { query?: unknown } | undefined)?.query !== 'function' || !isWatched(pool))
      return client;
    patch(client as object, 'query', aroundQuery);
    pools.set(client as object, pool);
    return client;
  };
  const [callback] = args;
  const wasNoted = isNoted;
  if (typeof callback !== 'function') {
    const result = original.apply(pool, args);
    return isThenable(result) ? result.then(noteClient) : result;
  }
  const restored = forSender((error: unknown, client: unknown, release: unknown) =>
    whileNoted(wasNoted, () => callback(error, noteClient(client), release)),
  );
  // The pool may open a connection meanwhile, whose statements are not the one that has been noted.
  return whileNoted(false, () => original.call(pool, restored));
};

interface Module {
  readonly Client: { readonly prototype: object };
  readonly Pool: { readonly prototype: object };
}

export const isPgModule = (target: object): target is Module =>
  ['Client', 'Pool'].every((name) => typeof Reflect.get(target, name)?.prototype?.query === 'function');

export const watchPgModule = ({ Client, Pool }: Module): (() => void) =>
  watch([
    patch(Client.prototype, 'query', aroundQuery),
    patch(Pool.prototype, 'query', aroundQuery),
    patch(Pool.prototype, 'connect', aroundConnect),
  ]);

export function watchPoolOrClient(target: object): () => void {
  patch(target, 'query', aroundQuery);
  if ('totalCount' in target && 'connect' in target) patch(target, 'connect', aroundConnect);
  return watch([target]);
}
