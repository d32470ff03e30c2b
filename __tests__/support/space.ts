import DataLoader from 'dataloader';
import { batchLoader } from 'envelop-batch-dispatch';
import { io, range } from './io.js';
import { server } from './server.js';

export const typeDefs = `
  type Query {
    astronaut(id: Int!): Astronaut
    mission(id: Int!): Mission
    nasa: Query
    crew(size: Int!): [Astronaut]
    motto: String
  }
  type Astronaut { id: Int! name: String missions: [Mission] planets: [Planet] partner: Astronaut }
  type Mission { id: Int! planets: [Planet] }
  type Planet { id: Int! }
`;

const rows = {
  astronaut: (id) => ({ id, name: `A${id}` }),
  missions: (id) => [{ id: id * 10 }],
  planets: (id) => [{ id: id * 10 }],
  mission: (id) => ({ id }),
};

const resolvers = {
  Query: {
    astronaut: (_, { id }, { loaders }) => loaders.astronaut.load(id),
    mission: (_, { id }, { loaders }) => loaders.mission.load(id),
    nasa: () => ({}),
    crew: (_, { size }) => range(size).map(rows.astronaut),
  },
  Astronaut: {
    missions: ({ id }, _, { loaders }) => loaders.missions.load(id),
    partner: ({ id }, _, { loaders }) => loaders.astronaut.load(id + 100),
    async planets({ id }, _, { loaders }) {
      const missions = await loaders.missions.load(id);
      return (await loaders.planets.loadMany(missions.map((mission) => mission.id))).flat();
    },
  },
  Mission: { planets: ({ id }, _, { loaders }) => loaders.planets.load(id) },
};

/** Astronaut n flew mission 10n, which went to planet 100n. Each loader has a latency of its own. */
export function backend(overrides = {}) {
  const calls = [];
  const fetchers = Object.entries(rows).map(([name, row], index) => [
    name,
    (keys) => {
      calls.push([name, [...keys]]);
      return io(1 + 3 * index, keys.map(row));
    },
  ]);
  const each = (make) => Object.fromEntries(fetchers.map(([name, fetch]) => [name, make(fetch)]));
  const types = Object.keys({ ...resolvers, ...overrides });
  return {
    calls,
    resolvers: Object.fromEntries(types.map((type) => [type, { ...resolvers[type], ...overrides[type] }])),
    definitions: each((fetch) => batchLoader(fetch)),
    plainLoaders: () => each((fetch) => new DataLoader(fetch)),
  };
}

export function space({ resolvers: overrides, extraTypeDefs = '', extraLoaders, adopt, ...options } = {}) {
  const { calls, resolvers, definitions, plainLoaders } = backend(overrides);
  const loaders = adopt ? plainLoaders : { ...definitions, ...extraLoaders };
  return { calls, ...server({ typeDefs: typeDefs + extraTypeDefs, resolvers, loaders, ...options }) };
}

export const missionsQuery = (id) => `{ astronaut(id: ${id}) { missions { id } } }`;
export const withMissions = (id) => ({ missions: [{ id: id * 10 }] });
export const missionsResult = (id) => ({ data: { astronaut: withMissions(id) } });

/** The batches of `missionsQuery` for these astronauts, when all share. */
export const sharedBatches = (ids) => [
  ['astronaut', ids],
  ['missions', ids],
];

/** `Astronaut.missions` behind a permission check that takes a different time for each astronaut. */
export const checkedMissions = {
  Astronaut: {
    async missions({ id }, _, { loaders }) {
      await io(id);
      return loaders.missions.load(id);
    },
  },
};
