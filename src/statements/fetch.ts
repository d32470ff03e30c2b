import { noteStatement, wasGiven } from './senders.js';
import { sqlShape } from './sql-shape.js';
import { urlShape } from './url-shape.js';

const WATCHED = Symbol.for('envelop-batch-dispatch.watchedFetch');
const LONGEST_BODY = 100_000;
/** Set while a request that has been noted is handed on, since another wrapper may lie between two of these. */
let isNoted = false;

function shapeOf(input: unknown, init: RequestInit | undefined): string {
  try {
    const { url = input, method = 'GET' } = Object(input) as Partial<Request>;
    return urlShape(String(init?.method ?? method).toUpperCase(), String(url), wasGiven);
  } catch {
    // It is for `fetch` to refuse such arguments, which it does with a rejection.
    return '?';
  }
}

/** The document of a GraphQL request, with its literals folded as SQL's are. A gateway sends all of its to one URL. */
function documentOf(init: RequestInit | undefined): string {
  const body = init?.body;
  if (typeof body !== 'string' || body.length > LONGEST_BODY || !body.includes('"query"')) return '';
  try {
    const { query } = JSON.parse(body) as { query: string };
    return query.includes('{') ? sqlShape(query) : '';
  } catch {
    return '';
  }
}

/** Wraps the global `fetch`, unless it is wrapped. A test or an agent may have replaced it since the last request. */
export function watchFetch(): void {
  const original = globalThis.fetch;
  if (typeof original !== 'function' || WATCHED in original) return;
  // A proxy keeps the members of the function, such as a mock's.
  const watched = new Proxy(original, {
    has: (target, name) => name === WATCHED || name in target,
    apply(target, self, args: Parameters<typeof fetch>) {
      const end = isNoted
        ? undefined
        : noteStatement(() => ({
            shape: shapeOf(...args),
            variant: documentOf(args[1]),
            isHousekeeping: false,
          }));
      if (end === undefined) return Reflect.apply(target, self, args);
      isNoted = true;
      try {
        const response: unknown = Reflect.apply(target, self, args);
        return (response as Partial<Promise<unknown>> | undefined)?.finally?.(end) ?? response;
      } finally {
        isNoted = false;
      }
    },
  });
  Reflect.set(globalThis, 'fetch', watched);
}
