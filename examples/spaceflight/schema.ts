import type { Astronaut, Context, Mission, Planet } from './loaders.js';

export const typeDefs = /* GraphQL */ `
  type Query {
    role: String!
    astronaut(id: Int!): Astronaut
    astronauts(limit: Int! = 10): [Astronaut!]!
    mission(id: Int!): Mission
  }
  type Astronaut {
    id: Int!
    name: String!
    missions: [Mission!]!
    planets: [Planet!]!
    "A deliberate N+1: one statement per astronaut. The report names it."
    firstLaunch: String
  }
  type Mission {
    id: Int!
    name: String!
    launchedOn: String!
    crew: [Astronaut!]!
    planets: [Planet!]!
  }
  type Planet {
    id: Int!
    name: String!
  }
`;

/** Ordinary DataLoader resolvers. They run unchanged with and without the plugin. */
export const resolvers = {
  Query: {
    role: (_: unknown, __: unknown, { role }: Context) => role,
    astronaut: (_: unknown, { id }: { id: number }, { loaders }: Context) => loaders.astronaut.load(id),
    mission: (_: unknown, { id }: { id: number }, { loaders }: Context) => loaders.mission.load(id),
    astronauts: (_: unknown, { limit }: { limit: number }, { sql }: Context) =>
      sql<Astronaut>('SELECT id, name FROM spaceflight.astronaut ORDER BY id LIMIT greatest($1, 0)', [limit]),
  },
  Astronaut: {
    missions: ({ id }: Astronaut, _: unknown, { loaders }: Context) => loaders.missionsOf.load(id),
    async planets({ id }: Astronaut, _: unknown, { loaders }: Context): Promise<Planet[]> {
      const missions = await loaders.missionsOf.load(id);
      const visited = await Promise.all(missions.map((mission) => loaders.planetsOf.load(mission.id)));
      return [...new Map(visited.flat().map((planet) => [planet.id, planet])).values()];
    },
    async firstLaunch({ id }: Astronaut, _: unknown, { sql }: Context): Promise<string | undefined> {
      const [row] = await sql<{ day: string }>(
        `SELECT min(m.launched_on)::text AS day FROM spaceflight.crew c
         JOIN spaceflight.mission m ON m.id = c.mission_id WHERE c.astronaut_id = $1`,
        [id],
      );
      return row?.day;
    },
  },
  Mission: {
    crew: ({ id }: Mission, _: unknown, { loaders }: Context) => loaders.crewOf.load(id),
    planets: ({ id }: Mission, _: unknown, { loaders }: Context) => loaders.planetsOf.load(id),
  },
};
