import type { History } from './history.js';
import { SCRIPT, STYLE } from './page.generated.js';

interface FetchApi {
  readonly Response: typeof Response;
  readonly URLPattern: new (pattern: { pathname: string }) => { test(url: string): boolean };
}

/** The hooks of Yoga that are used, typed here so that Envelop alone is enough to compile against. */
interface Routes {
  onYogaInit(payload: { yoga: { readonly graphqlEndpoint: string } }): void;
  onRequest(payload: {
    request: Request;
    fetchAPI: FetchApi;
    endResponse(response: Response): void;
  }): Promise<void> | undefined;
  onResponse(payload: {
    request: Request;
    response: Response;
    fetchAPI: FetchApi;
    setResponse(response: Response): void;
  }): Promise<void> | undefined;
}

type View = 'page' | 'data';

const PRIVATE = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

function page({ Response }: FetchApi): Response {
  const nonce = crypto.randomUUID();
  const policy =
    `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; connect-src 'self'; ` +
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Batch inspector</title>
<link rel="icon" href="data:,">
<style nonce="${nonce}">${STYLE}</style>
<body>
<noscript>The batch inspector needs JavaScript. Its data is at ?batching=json.</noscript>
<script nonce="${nonce}">${SCRIPT}</script>`;
  const headers = {
    ...PRIVATE,
    'content-type': 'text/html; charset=utf-8',
    'content-security-policy': policy,
  };
  return new Response(html, { headers });
}

/** Serves the page and its data on the GraphQL endpoint. Any other request, and any other caller's, is left to Yoga. */
export function routes(history: History, mayRead: (request: Request) => Promise<boolean>): Routes {
  let server: { readonly graphqlEndpoint: string } | undefined;
  /** Tells this process's data from that of the one before a restart. Workers give no random values until a request. */
  let run: string | undefined;
  const answered = new WeakSet<Request>();

  function viewAskedFor({ method, url }: Request, { URLPattern }: FetchApi): View | undefined {
    if (method !== 'GET' || !url.includes('batching') || server === undefined) return undefined;
    const { href, pathname, searchParams } = new URL(url, 'http://localhost');
    const asked = searchParams.get('batching');
    if ((asked !== '' && asked !== 'json') || searchParams.has('query')) return undefined;
    // A framework may have mounted the server under a prefix.
    const endpoint = server.graphqlEndpoint;
    const isEndpoint =
      [endpoint, `${endpoint}/`].some((end) => pathname.endsWith(end)) ||
      new URLPattern({ pathname: endpoint }).test(href);
    return isEndpoint ? (asked === '' ? 'page' : 'data') : undefined;
  }

  function data(request: Request, { Response }: FetchApi): Response {
    run ??= crypto.randomUUID();
    const headers = { ...PRIVATE, etag: `"${run}-${history.lastId}"` };
    if (request.headers.get('if-none-match')?.includes(headers.etag))
      return new Response(null, { status: 304, headers });
    return new Response(history.toJson(), {
      headers: { ...headers, 'content-type': 'application/json; charset=utf-8' },
    });
  }

  function serve(
    request: Request,
    api: FetchApi,
    send: (response: Response) => void,
  ): Promise<void> | undefined {
    const view = viewAskedFor(request, api);
    if (view === undefined || answered.has(request)) return undefined;
    answered.add(request);
    return mayRead(request).then((may) => {
      if (may) send(view === 'page' ? page(api) : data(request, api));
    });
  }

  return {
    onYogaInit({ yoga }) {
      server = yoga;
    },
    onRequest: ({ request, fetchAPI, endResponse }) => serve(request, fetchAPI, endResponse),
    // GraphiQL answers a browser before any plugin of the app's is asked. An earlier plugin's refusal stands.
    onResponse: ({ request, response, fetchAPI, setResponse }) =>
      response.status === 200 ? serve(request, fetchAPI, setResponse) : undefined,
  };
}
