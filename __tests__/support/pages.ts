import { connectionTypeDefs } from 'envelop-batch-dispatch';
import { server } from './server.js';

const args = 'first: Int, after: String, last: Int, before: String, sort: String, genre: String';
const sdl = `
  type Query { parents: [Parent] rows(${args}): RowConnection }
  type Parent { rows(${args}): RowConnection others(${args}): RowConnection }
  type Row { id: ID name: String addedAt: String album: Int }`;
export const PAGE = 'nodes { id } pageInfo { startCursor endCursor hasNextPage hasPreviousPage }';

/** A server whose `rows`, at the root and on each of `parents`, is the connection under test. */
export function paged(rows, { parents = [1], others, Row, ...options } = {}) {
  const { post } = server({
    typeDefs: [sdl, connectionTypeDefs(sdl, { totalCount: true, nodes: true })],
    resolvers: {
      Query: { parents: () => parents.map((id) => ({ id })), rows },
      Parent: { rows, others: others ?? rows },
      Row: { ...Row },
    },
    yoga: { maskedErrors: true },
    ...options,
  });
  const operation = (variables, selection = PAGE) => ({
    query: `query ($first: Int, $after: String, $last: Int, $before: String, $sort: String, $genre: String) { parents {
      rows(first: $first, after: $after, last: $last, before: $before, sort: $sort, genre: $genre) { ${selection} } } }`,
    variables,
  });
  const ask = (variables, selection) => post(operation(variables, selection));
  async function page(variables, selection) {
    const { data, errors } = await ask(variables, selection);
    expect(errors).toBeUndefined();
    return data.parents[0].rows;
  }

  /** The ids of the first parent's pages, joined. `between` runs after each page. */
  async function walk(way, size, variables = {}, between = () => {}) {
    const [count, from, cursor, more, add] =
      way === 'forward'
        ? ['first', 'after', 'endCursor', 'hasNextPage', 'push']
        : ['last', 'before', 'startCursor', 'hasPreviousPage', 'unshift'];
    const ids = [];
    for (let info = { [more]: true }, pages = 0; info[more]; pages++) {
      expect(pages).toBeLessThan(300);
      const { nodes, pageInfo } = await page({
        ...variables,
        [count]: size,
        [from]: info[cursor] ?? variables[from],
      });
      ids[add](...nodes.map(({ id }) => Number(id)));
      info = pageInfo;
      await between();
    }
    return ids;
  }
  return { post, operation, ask, page, walk };
}

export const ways = ['forward', 'backward'];
export const cursorAt = (position) => Buffer.from(`[1,${position}]`).toString('base64url');
export const codesOf = ({ errors = [] }) => errors.map(({ extensions }) => extensions?.code);
