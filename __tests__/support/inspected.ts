import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { recordBatches } from 'envelop-batch-dispatch/testing';
import { range } from './io.js';
import { server } from './server.js';

/** Gives a matcher for the location of the line of `file` that ends in the comment `mark`. */
export const linesOf = (file) => (mark) => {
  const line = readFileSync(file, 'utf8')
    .split('\n')
    .findIndex((text) => text.endsWith(`// ${mark}`));
  return expect.stringMatching(new RegExp(`^${relative('.', file)}:${line + 1}:\\d+$`));
};

const typeDefs = `
  scalar Any
  type Query { items(count: Int = 6): [Item] one(id: Int): Any nodes: [Node] }
  type Mutation { one(id: Int): Any }
  type Item { id: Int value: Any }
  union Node = Item`;

/** A server of numbered items, with the inspector and a recorder. `value` resolves `Item.value`. */
export function inspected({
  value = () => 1,
  one = () => 1,
  resolveType = () => 'Item',
  ignore,
  log = false,
  ...options
}) {
  const recorder = recordBatches({ ignore });
  const items = (_, { count = 6 }) => range(count).map((id) => ({ id, login: `user-${'abcdef'[id - 1]}` }));
  const app = server({
    typeDefs,
    resolvers: {
      Query: { items, one, nodes: items },
      Mutation: { one },
      Item: { value },
      Node: { __resolveType: resolveType },
    },
    adopt: true,
    keepCaches: true,
    context: () => ({}),
    after: [recorder.plugin, useBatchInspector({ log, ignore })],
    ...options,
  });
  const json = async () => (await app.yoga.fetch('http://localhost/graphql?batching=json')).text();
  /** Posts a request that must succeed, and gives the findings so far. */
  async function findings(request = '{ items { value } }') {
    expect([await app.post(request)].flat().flatMap(({ errors = [] }) => errors)).toEqual([]);
    return recorder.findings;
  }
  return { ...app, recorder, findings, json, requests: async () => JSON.parse(await json()).requests };
}
