import { givenTexts, noteStatement } from './senders.js';
import { sqlShape } from './sql-shape.js';
import { urlShape } from './url-shape.js';

const WATCHED = Symbol.for('envelop-batch-dispatch.watchedFetch');
const LONGEST_BODY = 100_000;
/** Set while a request that has been noted is handed on, since another wrapper may lie between two of these. */
let isNoted = false;

/** Where a request goes, if that is a server. It is for `fetch` to refuse what is no URL. */
function serverUrlOf(input: unknown): URL | undefined {
  try {
    const url = new URL((input as Partial<Request>).url ?? (input as string));
    return /^https?:$/.test(url.protocol) ? url : undefined;
  } catch {
    return undefined;
  }
}

/** GraphQL and JSON-RPC send all to one URL. So this gives the document, with its literals folded, or the method. */
function askedIn(body: unknown): string {
  if (typeof body !== 'string' || body.length > LONGEST_BODY || !/"(?:query|method)"/.test(body)) return '';
  try {
    const { query, method } = JSON.parse(body) as Record<string, unknown>;
    if (typeof query === 'string') return query.includes('{') ? sqlShape(query) : '';
    return typeof method === 'string' ? method : '';
  } catch {
    return '';
  }
}

function noteRequest(input: unknown, init?: RequestInit): (() => void) | undefined {
  return noteStatement(() => {
    const url = serverUrlOf(input);
    if (url === undefined) return undefined;
    const method = String(init?.method ?? (input as Partial<Request>).method ?? 'GET').toUpperCase();
    const { shape, variant } = urlShape(method, url, givenTexts());
    return { shape, variant: variant + askedIn(init?.body), isHousekeeping: false };
  });
}

/** Wraps the global `fetch`, unless it is wrapped. A test or an agent may have replaced it since the last request. */
export function watchFetch(): void {
  const original = globalThis.fetch;
  if (typeof original !== 'function' || WATCHED in original) return;
  // A proxy keeps the members of the function, such as a mock's.
  const watched = new Proxy(original, {
    has: (target, name) => name === WATCHED || name in target,
    apply(target, self, args: Parameters<typeof fetch>) {
      const end = isNoted ? undefined : noteRequest(...args);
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
