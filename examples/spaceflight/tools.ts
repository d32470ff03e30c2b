// The fields that need the plugin: one for each of its resolver tools.
import {
  type BatchResolverEnv,
  batchResolver,
  fieldResult,
  getLoader,
  getLocalContext,
  lookAhead,
  type ProjectionEnv,
  projectionLoader,
} from 'envelop-batch-dispatch';
import { keysetConnection, sql } from 'envelop-batch-dispatch/postgres';
import { GraphQLError, type GraphQLResolveInfo } from 'graphql';
import { type Astronaut, type Context, MISSION, type Mission, type planetLoader } from './loaders.js';

export const toolTypeDefs = /* GraphQL */ `
  extend type Query {
    "Selects only the columns asked for, merged over all operations."
    profile(id: Int!): Profile
    "Shares a statement with other requests, through the call queue."
    planet(id: Int!): Planet
    "Joins the crews in when they are selected. Past 15 missions it returns the first 15 and an error."
    missions(limit: Int! = 10): [Mission!]!
  }
  extend type Astronaut {
    missionCount(since: Int! = 0): Int!
    flights(first: Int, after: String, last: Int, before: String): MissionConnection!
  }
  type Profile {
    id: Int!
    name: String!
    country: String!
    birthYear: Int!
  }
`;

/** The allow-list: only text from here reaches the SQL. */
const COLUMNS = { name: 'name', country: 'country', birthYear: 'birth_year AS "birthYear"' };
type Column = keyof typeof COLUMNS;
const isColumn = (field: string): field is Column => Object.hasOwn(COLUMNS, field);

const profiles = projectionLoader(
  (ids: readonly number[], { context, fields }: ProjectionEnv<Column, Context>) => {
    const columns = ['id', ...fields.toSorted().map((field) => COLUMNS[field])];
    return context.sql<{ id: number }>(
      `SELECT ${columns.join(', ')} FROM spaceflight.astronaut WHERE id = ANY($1)`,
      [ids],
    );
  },
  { name: 'profile', keyOf: (row) => row.id },
);

const MAX_MISSIONS = 15;
type Crews = Map<number, Astronaut[]>;

async function missions(
  _: unknown,
  { limit }: { limit: number },
  { sql }: Context,
  info: GraphQLResolveInfo,
) {
  const withCrew = lookAhead(info).contains('crew');
  const crewColumn = `, (SELECT coalesce(json_agg(json_build_object('id', a.id, 'name', a.name) ORDER BY a.id), '[]')
    FROM spaceflight.crew c JOIN spaceflight.astronaut a ON a.id = c.astronaut_id WHERE c.mission_id = m.id) AS crew`;
  const rows = await sql<Mission & { crew: Astronaut[] }>(
    `SELECT ${MISSION}${withCrew ? crewColumn : ''} FROM spaceflight.mission m ORDER BY m.id LIMIT $1`,
    [Math.max(0, Math.min(limit, MAX_MISSIONS))],
  );
  return fieldResult({
    data: rows,
    errors:
      limit > MAX_MISSIONS ? [new GraphQLError(`Only the first ${MAX_MISSIONS} missions are listed.`)] : [],
    localContext: withCrew ? (new Map(rows.map((row) => [row.id, row.crew])) satisfies Crews) : undefined,
  });
}

const missionCount = batchResolver(
  async (
    astronauts: readonly Astronaut[],
    { since }: { since: number },
    { context }: BatchResolverEnv<Context>,
  ) => {
    const rows = await context.sql<{ id: number; count: number }>(
      `SELECT c.astronaut_id AS id, count(*)::int FROM spaceflight.crew c JOIN spaceflight.mission m ON m.id = c.mission_id
       WHERE c.astronaut_id = ANY($1) AND extract(year FROM m.launched_on) >= $2 GROUP BY 1`,
      [astronauts.map(({ id }) => id), since],
    );
    const counts = new Map(rows.map(({ id, count }) => [id, count]));
    return astronauts.map(({ id }) => counts.get(id) ?? 0);
  },
);

const flights = keysetConnection({
  query: (text, values, { context }: BatchResolverEnv<Context>) => context.sql(text, values),
  from: sql`spaceflight.crew JOIN spaceflight.mission ON id = mission_id`,
  parent: { column: 'astronaut_id', keyOf: (astronaut: Astronaut) => astronaut.id },
  orderBy: [{ column: 'launched_on' }],
  unique: 'id',
  columns: { name: 'name', launchedOn: sql`launched_on::text` },
  // Clients may still hold cursors from when this field was a connectionResolver, with [day, id] in them.
  isPosition: (value) =>
    Array.isArray(value) && /^\d{4}-\d\d-\d\d$/.test(value[0]) && Number.isInteger(value[1]),
});

export const toolResolvers = {
  Query: {
    missions,
    planet: (_: unknown, { id }: { id: number }, context: { planets: ReturnType<typeof planetLoader> }) =>
      getLoader(context, context.planets).load(id),
    profile: (_: unknown, { id }: { id: number }, context: Context, info: GraphQLResolveInfo) =>
      getLoader(context, profiles).load(id, lookAhead(info).fieldNames.filter(isColumn)),
  },
  Astronaut: { missionCount, flights },
  Mission: {
    crew: ({ id }: Mission, _: unknown, { loaders }: Context, info: GraphQLResolveInfo) =>
      getLocalContext<Crews>(info)?.get(id) ?? loaders.crewOf.load(id),
  },
};
