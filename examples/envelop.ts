// Envelop without Yoga: `runBatch` makes several operations one batched request.
import { envelop, useEngine, useSchema } from '@envelop/core';
import { batchLoader, type LoaderContext, runBatch, useBatchDispatch } from 'envelop-batch-dispatch';
import * as graphql from 'graphql';

const loaders = {
  square: batchLoader((numbers: readonly number[]) => {
    console.log('batch', numbers);
    return numbers.map((n) => n * n);
  }),
};
const rootValue = {
  square: ({ of }: { of: number }, context: LoaderContext<typeof loaders>) => context.loaders.square.load(of),
};

const getEnveloped = envelop({
  plugins: [
    useEngine(graphql),
    useSchema(graphql.buildSchema('type Query { square(of: Int!): Int }')),
    useBatchDispatch({ loaders }),
  ],
});

const results = await runBatch(['{ square(of: 2) }', '{ square(of: 3) }'], async (source, sharedContext) => {
  const { schema, parse, validate, contextFactory, execute } = getEnveloped({ ...sharedContext });
  try {
    const document = parse(source);
    const errors = validate(schema, document);
    if (errors.length > 0) return { errors };
    return await execute({ schema, document, rootValue, contextValue: await contextFactory() });
  } catch (error) {
    return { errors: [error] };
  }
});
console.log(JSON.stringify(results));
