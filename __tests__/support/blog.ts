import DataLoader from 'dataloader';
import { io, range } from './io.js';

export const typeDefs = `
  type Query { users(from: Int!): [User] }
  type Mutation { rename(name: String!): User }
  type Subscription { renamed: User }
  type User { id: Int! team: Team }
  type Team { id: Int! name: String owner: User }`;

const starts = [1, 11, 21];

/**
 * A back end for three operations of ten parents each, with a check of uneven length before each load.
 * Plain DataLoaders make 30 calls a level on it.
 */
export function blog() {
  const calls = [];
  const state = { name: 'old', sessions: 0 };
  const fetch = (name, row) => (ids) => {
    calls.push([name, ids.toSorted((a, b) => a - b)]);
    return io(2, ids.map(row));
  };
  const fetchTeams = fetch('team', (id) => ({ id, name: state.name }));
  const fetchUsers = fetch('user', (id) => ({ id }));
  const check = (id) => io(1 + ((id * 7) % 31));
  const users = (from) => range(10, from).map((id) => ({ id }));
  return {
    calls,
    state,
    check,
    users,
    fetchTeams,
    fetchUsers,
    teamLoader: () => new DataLoader(fetchTeams),
    userLoader: () => new DataLoader(fetchUsers),
    lookUpSession: () => io(2, { session: ++state.sessions }),

    /** `team` and `user` get a context and an id, and load in the way of one stack. */
    resolvers: (team, user) => ({
      Query: { users: (_, { from }) => users(from) },
      Mutation: {
        async rename(_, { name }, context, info) {
          await team(context, 101, info);
          state.name = name;
          return { id: 1 };
        },
      },
      Subscription: {
        renamed: {
          async *subscribe() {
            for (const name of ['a', 'b']) {
              state.name = await io(5, name);
              yield { renamed: { id: 1 } };
            }
          },
        },
      },
      User: { team: ({ id }, _, context, info) => check(id).then(() => team(context, id + 100, info)) },
      Team: { owner: ({ id }, _, context, info) => check(id).then(() => user(context, id + 100, info)) },
    }),

    async expectOneCallPerLevel(
      post,
      operationOf = (from) => `{ users(from: ${from}) { team { owner { id } } } }`,
      field = 'users',
    ) {
      // The second request meets fields and loaders that are known.
      for (const sessions of [1, 2]) {
        calls.length = 0;
        expect(await post(starts.map(operationOf))).toEqual(
          starts.map((from) => ({
            data: { [field]: range(10, from).map((id) => ({ team: { owner: { id: id + 200 } } })) },
          })),
        );
        expect(calls).toEqual([
          ['team', range(30, 101)],
          ['user', range(30, 201)],
        ]);
        expect(state.sessions).toBe(sessions);
      }
    },

    async expectFreshMutations(post) {
      expect(
        await post(
          'mutation { a: rename(name: "a") { team { name } } b: rename(name: "b") { team { name } } }',
        ),
      ).toEqual({
        data: { a: { team: { name: 'a' } }, b: { team: { name: 'b' } } },
      });
    },
  };
}

export async function expectFreshEvents(events) {
  const names = [];
  for await (const { data } of events) names.push(data.renamed.team.name);
  expect(names).toEqual(['a', 'b']);
}

export const eventQuery = 'subscription { renamed { team { name } } }';
