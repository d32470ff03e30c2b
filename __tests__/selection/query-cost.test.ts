import { batchLoader, batchResolver, lookAhead } from 'envelop-batch-dispatch';
import { execute, parse, visit } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { io, range } from '../support/io.js';
import { server, strategies } from '../support/server.js';

const typeDefs = `
  type Query { node: Node nodes: [Node] }
  interface Node { id: ID next: Node email: String }
  ${range(50)
    .map((n) => `type T${n} implements Node { id: ID next: Node email: String }`)
    .join(' ')}`;
const times = (count, make) => range(count).map(make).join(' ');

/** Counts how often the look-ahead reads the name of a field, as a measure of its steps. */
function steps(query, ask, items = 1) {
  let reads = 0;
  let isAsking = false;
  const document = parse(query);
  visit(document, {
    Field(node) {
      const { name } = node;
      Object.defineProperty(node, 'name', {
        get() {
          if (isAsking) reads++;
          return name;
        },
      });
    },
  });
  const answers = new Set();
  function next(_, __, ___, info) {
    isAsking = true;
    try {
      answers.add(ask(lookAhead(info)));
    } catch (error) {
      answers.add(error.message);
    }
    isAsking = false;
    return null;
  }
  const nodes = () => range(items).map(() => ({ __typename: 'T1' }));
  const schema = createSchema({ typeDefs, resolvers: { Query: { node: next, nodes }, T1: { next } } });
  expect(execute({ schema, document }).errors).toBeUndefined();
  return { reads, answers: [...answers] };
}

const spreading = (size) =>
  `{ node { ${times(size, (n) => `a${n}: next { ...F }`)} } } fragment F on Node { ${times(size, (n) => `f${n}: id`)} }`;
const contains = (selection) => selection.contains('**/email');

test.each([30, 300])(
  'contains reads each of 2 × %i fields a few times, under an interface of 50 types',
  (size) => {
    const { reads, answers } = steps(spreading(size), contains);
    expect(answers).toEqual([false]);
    expect(reads).toBeGreaterThanOrEqual(2 * size);
    expect(reads).toBeLessThan(10 * size);
  },
);

test('contains and getFields answer on 1,500 levels', () => {
  const query = `{ node ${'{ next '.repeat(1500)} { email } ${'}'.repeat(1500)} }`;
  const { reads, answers } = steps(
    query,
    (selection) => `${contains(selection)} ${selection.getFields().length}`,
  );
  expect(answers).toEqual(['true 1501']);
  expect(reads).toBeLessThan(1500 * 15);
});

test('getFields refuses a query that expands, after a number of steps that its size does not raise', () => {
  const [small, large] = [110, 1100].map((size) =>
    steps(spreading(size), (selection) => selection.getFields().length),
  );
  expect([small.answers, large.answers]).toEqual(
    range(2).map(() => [expect.stringContaining('too large to look ahead')]),
  );
  expect(Math.max(small.reads, large.reads)).toBeLessThan(60_000);
});

test('the items of a list share one answer', () => {
  const query = `{ nodes { next { ${times(20, (n) => `f${n}: id`)} } } }`;
  const ask = (selection) => `${contains(selection)} ${selection.getFields().length} ${selection.fieldNames}`;
  expect(steps(query, ask, 500)).toEqual({ ...steps(query, ask, 2), answers: ['false 20 id'] });
});

test('aliases that each look far ahead share one limit', () => {
  const query = `{ ${times(300, (n) => `a${n}: node { id ...F }`)} } fragment F on Node { ${times(3000, (n) => `f${n}: id`)} }`;
  const { reads, answers } = steps(query, (selection) => selection.getFields().length);
  expect(answers).toEqual([3001, expect.stringContaining('more than 300000 steps')]);
  expect(reads).toBeLessThan(300_000);
});

test.each(strategies)('%s: batchResolver reads a variable once for 2,000 parents', async (strategy) => {
  let reads = 0;
  const counted = (ids) =>
    new Proxy(ids, {
      get(target, name) {
        if (name === '0') reads++;
        return target[name];
      },
    });
  const count = jest.fn((parents, { ids }) => parents.map(() => ids.length));
  const { post } = server({
    strategy,
    typeDefs: 'scalar Ids type Query { items: [Item] } type Item { count(ids: Ids): Int }',
    resolvers: {
      Ids: { parseValue: counted },
      Query: { items: () => range(2000) },
      Item: { count: batchResolver(count) },
    },
  });
  expect(
    await post({
      query: 'query ($ids: Ids) { items { count(ids: $ids) } }',
      variables: { ids: range(200_000) },
    }),
  ).toEqual({
    data: { items: range(2000).map(() => ({ count: 200_000 })) },
  });
  expect([reads, count.mock.calls.length]).toEqual([1, 1]);
});

describe('a document that is too large to plan counts as unknown', () => {
  /** Two loads that answer apart, so that the plugin asks what `selection` may lead to. Counts reads of fields' names. */
  async function plan(selection, fragments = '') {
    let reads = 0;
    const counting = (node) => {
      const { name } = node;
      Object.defineProperty(node, 'name', { get: () => ++reads && name });
    };
    const { post } = server({
      strategy: 'CRITICAL_PATH',
      typeDefs,
      resolvers: {
        Query: {
          node: (_, __, { loaders }) => loaders.quick.load(1),
          nodes: (_, __, { loaders }) => loaders.slow.load(1),
        },
      },
      loaders: { quick: batchLoader(() => io(1, [null])), slow: batchLoader(() => io(3, [[]])) },
      after: [
        {
          // The validation of so long a chain of fragments would overflow the stack first.
          onValidate: ({ setResult }) => setResult([]),
          onExecute: ({ args }) => void visit(args.document, { Field: { leave: counting } }),
        },
      ],
    });
    const result = await post(`{ node { ${selection} } nodes { id } } ${fragments}`);
    expect(result).toEqual({ data: { node: null, nodes: [] } });
    return reads;
  }

  test('so its size does not raise the steps', async () => {
    const readsFor = (size) => plan(times(size, (n) => `a${n}: id`));
    const reads = await readsFor(1000);
    expect(reads).toBeGreaterThan(100);
    expect(await readsFor(4000)).toBe(reads);
  });

  test('so its depth does not overflow the stack', async () => {
    const chain = times(15_000, (n) => `fragment F${n} on Node { ...F${n + 1} }`);
    await plan('...F1', `${chain} fragment F15001 on Node { id }`);
  });
});

test.each([
  [60, 60],
  [70, 140],
])(
  'of %i batches that wait for slower siblings, %i calls are made, since few may be held',
  async (size, calls) => {
    const value = jest.fn((parents) => parents.map(() => 1));
    const { post } = server({
      typeDefs: 'type Query { checked(turns: Int): Item } type Item { value(n: Int): Int }',
      resolvers: {
        Query: { checked: (_, { turns }) => io(turns, {}) },
        Item: { value: batchResolver(value) },
      },
    });
    const fields = times(size, (n) => `v${n}: value(n: ${n})`);
    const item = Object.fromEntries(range(size).map((n) => [`v${n}`, 1]));
    expect(await post(`{ a: checked(turns: 1) { ${fields} } b: checked(turns: 5) { ${fields} } }`)).toEqual({
      data: { a: item, b: item },
    });
    expect(value).toHaveBeenCalledTimes(calls);
  },
);
