import { createCallQueue, useBatchDispatch } from 'envelop-batch-dispatch';
import { createYoga } from 'graphql-yoga';
import { runClockUntil, sleep, withVirtualClock } from './plain-clock.js';
import type { AppPlan } from './plain-draw-app.js';
import { loaderFactory } from './plain-loaders.js';
import { makeSchema } from './plain-schema.js';
import { client } from './server.js';

/** The plugin hooks into the schema that it is given, so the plain app has another. */
const schemas = { plain: makeSchema(), withPlugin: makeSchema() };
const skipValidation = { onValidate: ({ setResult }) => setResult([]) };

/** Like `p-limit`: a task that has to wait starts in the tick in which another ends. */
function limiter(free: number) {
  const waiting = [];
  return async (task) => {
    if (free-- <= 0) await new Promise((start) => waiting.push(start));
    await task();
    free++;
    waiting.shift()?.();
  };
}

function contextFactory(app: AppPlan, database, queue) {
  const makeLoaders = loaderFactory(app.loaders, database, queue);
  const makeContext = () => ({
    fields: app.fields,
    database,
    loaders: makeLoaders(),
    limit: limiter(app.limit),
  });
  if (!app.sharesLoaders) return makeContext;
  const requests = new WeakMap();
  // Operations start apart. In one tick, one's bad key would fail the other's, which the plugin prevents on purpose.
  return async ({ request }) => {
    if (!requests.has(request)) requests.set(request, { context: makeContext(), started: 0 });
    const shared = requests.get(request);
    await sleep(1 + 2 * shared.started++);
    return { ...shared.context };
  };
}

/** Errors are listed as they occur, and which of two resolvers ends first is a matter of time. */
const withSortedErrors = (result) =>
  result.errors
    ? { ...result, errors: result.errors.toSorted((a, b) => (`${a.path}` < `${b.path}` ? -1 : 1)) }
    : result;

/** Sends each request to one new server, and gives its results and its number of queries. No strategy, no package. */
export function play(app: AppPlan, requests: AppPlan['requests'], strategy?: string) {
  const database = { calls: 0, writes: new Map() };
  const queue = strategy && app.queueConcurrency && createCallQueue({ concurrency: app.queueConcurrency });
  const plugins = strategy ? [useBatchDispatch({ strategy, adopt: true, keepCaches: true })] : [];
  const { post } = client(
    createYoga({
      schema: strategy ? schemas.withPlugin : schemas.plain,
      context: contextFactory(app, database, queue),
      plugins: [skipValidation, ...plugins],
      batching: true,
      logging: false,
      maskedErrors: false,
      graphiql: false,
      landingPage: false,
      cors: false,
      parserAndValidationCache: { documentCache: new Map(), errorCache: new Map(), validationCache: false },
    }),
  );
  return withVirtualClock(async () => {
    const answers = [];
    for (const request of requests) {
      database.calls = 0;
      database.writes.clear();
      const results = [await runClockUntil(post(request))].flat().map(withSortedErrors);
      answers.push({ results, calls: database.calls });
    }
    return answers;
  });
}
