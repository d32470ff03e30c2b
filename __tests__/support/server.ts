import { createServer } from 'node:http';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';
import { io } from './io.js';

export const strategies = ['SYNC_EXHAUSTION', 'LEVEL_DISPATCHED', 'CRITICAL_PATH'];
export const orders = ['before', 'after'];

/** So long that a test which waited it out could not be mistaken for one that did not. */
const PATIENCE_MS = 4000;

/** Each operation's context takes longer than the one before, so that no two start in the same tick. */
export function staggeredContext(extend = () => ({})) {
  const counts = new WeakMap();
  return async (context) => {
    const index = counts.get(context.request) ?? 0;
    counts.set(context.request, index + 1);
    await io(1 + 2 * index);
    return extend(context, index);
  };
}

export const toBody = (operations) => {
  const one = (operation) => (typeof operation === 'string' ? { query: operation } : operation);
  return JSON.stringify(Array.isArray(operations) ? operations.map(one) : one(operations));
};

export function client(yoga) {
  const send = (operations, { headers, signal } = {}) =>
    yoga.fetch('http://localhost/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: toBody(operations),
      signal,
    });
  return { yoga, send, post: async (...request) => (await send(...request)).json() };
}

/**
 * A Yoga server with the plugin. Unless a test sets `maxWaitMs` itself, `post` fails when any batch
 * waited it out. `context` is Yoga's option, and `sharedContext` the plugin's.
 */
export function server({
  typeDefs,
  resolvers,
  schema,
  before = [],
  after = [],
  yoga = {},
  context,
  sharedContext,
  ...options
}) {
  const events = [];
  const plugin = useBatchDispatch({
    maxWaitMs: PATIENCE_MS,
    onBatch: (event) => events.push(event),
    context: sharedContext,
    ...options,
  });
  const app = client(
    createYoga({
      schema: schema ?? createSchema({ typeDefs, resolvers }),
      batching: { limit: 1000 },
      logging: false,
      maskedErrors: false,
      context: context ?? staggeredContext(),
      plugins: [...before, plugin, ...after],
      ...yoga,
    }),
  );
  async function post(...request) {
    const result = await app.post(...request);
    if (!('maxWaitMs' in options))
      expect(events.filter(({ reason }) => reason.startsWith('maxWait'))).toEqual([]);
    return result;
  }
  return { ...app, post, events };
}

const listening = [];
afterEach(() => Promise.all(listening.splice(0).map((close) => close())));

/** Serves over real HTTP until the test ends. */
export async function listen(handler) {
  const http = createServer(handler);
  await new Promise((resolve) => http.listen(0, '127.0.0.1', resolve));
  listening.push(() => {
    http.closeAllConnections();
    return new Promise((resolve) => http.close(resolve));
  });
  return { http, url: `http://127.0.0.1:${http.address().port}/graphql` };
}

/** The payloads of a `text/event-stream` response. */
export async function* payloads(response) {
  let text = '';
  for await (const chunk of response.body) {
    text += Buffer.from(chunk).toString();
    const events = text.split('\n\n');
    text = events.pop();
    for (const event of events) {
      const data = /^data: (.+)$/m.exec(event)?.[1];
      if (data) yield JSON.parse(data);
    }
  }
}

export const eventStream = { headers: { accept: 'text/event-stream' } };

/** An error as it stands in a response. */
export const errorAt = (path, message) => expect.objectContaining({ path, message });
