import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  connectionTypeDefs,
  createCallQueue,
  type StrategyName,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { GraphQLError } from 'graphql';
import { createSchema, createYoga, type YogaInitialContext, type YogaServerInstance } from 'graphql-yoga';
import type { Sql } from './database/connect.js';
import {
  type BatchFunctions,
  type Context,
  createBatchFunctions,
  createLoaders,
  planetLoader,
} from './loaders.js';
import { resolvers, typeDefs } from './schema.js';
import { toolResolvers, toolTypeDefs } from './tools.js';

/** A strategy's name stands for the recommended set-up: the queue and the plugin. The others are to compare it with. */
export type SetUp = StrategyName | Comparison;
type Comparison = 'loaders per operation' | 'loaders shared per request' | 'queue alone';
export type Yoga = YogaServerInstance<object, object>;

const MAX_OPERATIONS = 50;

const tokenOf = (request: Request): string =>
  request.headers.get('authorization')?.replace(/^Bearer /, '') ?? 'guest';

async function createContext(sql: Sql, functions: BatchFunctions, request: Request): Promise<Context> {
  // A merged function needs no DataLoader: the operations of a request ask in one turn, and share the statement.
  const [session] = await functions.session([tokenOf(request)]);
  if (!session) throw new GraphQLError('Unknown session. Send no authorization header to be a guest.');
  return { sql, role: session.role, loaders: createLoaders(functions) };
}

export function createApp(setUp: SetUp, sql: Sql, { inspects = false, poolSize = 10 } = {}): Yoga {
  if (setUp === 'loaders per operation' || setUp === 'loaders shared per request' || setUp === 'queue alone')
    return createAppWithoutPlugin(setUp, sql, poolSize);

  const queue = createCallQueue({ concurrency: poolSize });
  const functions = createBatchFunctions(sql, queue);
  const planets = planetLoader(sql, queue);
  const sdl = [typeDefs, toolTypeDefs];
  return createYoga<object, object>({
    schema: createSchema({
      typeDefs: [...sdl, connectionTypeDefs(sdl, { totalCount: true, nodes: true })],
      resolvers: [resolvers, toolResolvers],
    }),
    batching: { limit: MAX_OPERATIONS },
    logging: 'warn',
    context: async ({ request }: YogaInitialContext) => ({
      ...(await createContext(sql, functions, request)),
      planets,
    }),
    plugins: [
      useBatchDispatch({
        strategy: setUp,
        adopt: true,
        keepCaches: true,
        // A database that has just started can take longer than the default over its first statements.
        maxWaitMs: 250,
        report: ({ request }: YogaInitialContext) => request.headers.has('x-batching-report'),
      }),
      inspects && useBatchInspector(),
    ],
    graphiql: {
      defaultQuery:
        '{\n  astronauts {\n    name\n    firstLaunch\n    missions {\n      name\n    }\n  }\n}\n',
      headers: '{ "x-batching-report": "1" }',
    },
  });
}

function createAppWithoutPlugin(setUp: Comparison, sql: Sql, poolSize: number): Yoga {
  const queue = setUp === 'queue alone' ? createCallQueue({ concurrency: poolSize }) : undefined;
  const functions = createBatchFunctions(sql, queue);
  const shared = new WeakMap<Request, Context['loaders']>();
  return createYoga<object, object>({
    schema: createSchema({ typeDefs, resolvers }),
    batching: { limit: MAX_OPERATIONS },
    logging: 'warn',
    async context({ request }: YogaInitialContext) {
      const context = await createContext(sql, functions, request);
      if (setUp !== 'loaders shared per request') return context;
      if (!shared.has(request)) shared.set(request, context.loaders);
      return { ...context, loaders: shared.get(request) };
    },
  });
}

export async function listen(
  handler: RequestListener,
  port: number,
): Promise<{ server: Server; origin: string }> {
  const server = createServer(handler).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return { server, origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}
