import DataLoader from 'dataloader';
import {
  globalLoader,
  groupLoader,
  type LoaderContext,
  type LoaderEnv,
  mappedLoader,
} from 'envelop-batch-dispatch';
import type { Sql } from './database/connect.js';

export interface Astronaut {
  id: number;
  name: string;
}
export interface Mission {
  id: number;
  name: string;
  launchedOn: string;
}
export interface Planet {
  id: number;
  name: string;
}

export interface Session {
  sql: Sql;
  role: string;
}

export const MISSION = 'm.id, m.name, m.launched_on::text AS "launchedOn"';

// Each statement selects the key that a row belongs to as `key`.
const statements = {
  astronaut: 'SELECT id AS key, id, name FROM spaceflight.astronaut WHERE id = ANY($1)',
  mission: `SELECT m.id AS key, ${MISSION} FROM spaceflight.mission m WHERE m.id = ANY($1)`,
  missionsOf: `SELECT c.astronaut_id AS key, ${MISSION} FROM spaceflight.crew c
    JOIN spaceflight.mission m ON m.id = c.mission_id WHERE c.astronaut_id = ANY($1) ORDER BY m.id`,
  crewOf: `SELECT c.mission_id AS key, a.id, a.name FROM spaceflight.crew c
    JOIN spaceflight.astronaut a ON a.id = c.astronaut_id WHERE c.mission_id = ANY($1) ORDER BY a.id`,
  planetsOf: `SELECT v.mission_id AS key, p.id, p.name FROM spaceflight.visit v
    JOIN spaceflight.planet p ON p.id = v.planet_id WHERE v.mission_id = ANY($1) ORDER BY p.id`,
};

const select =
  <Row>(text: string) =>
  (ids: readonly number[], { context }: LoaderEnv<Session>) =>
    context.sql<Row & { key: number }>(text, [ids]);
const byKey = { keyOf: (row: { key: number }) => row.key };

export const loaders = {
  astronaut: mappedLoader(select<Astronaut>(statements.astronaut), byKey),
  mission: mappedLoader(select<Mission>(statements.mission), byKey),
  missionsOf: groupLoader(select<Mission>(statements.missionsOf), byKey),
  crewOf: groupLoader(select<Astronaut>(statements.crewOf), byKey),
  planetsOf: groupLoader(select<Planet>(statements.planetsOf), byKey),
};

/** Planets are the same for everyone, so one loader merges the keys of concurrent requests. */
export const planetLoader = (sql: Sql) =>
  globalLoader(
    mappedLoader(
      (ids: readonly number[]) =>
        sql<Planet>('SELECT id, name FROM spaceflight.planet WHERE id = ANY($1)', [ids]),
      {
        keyOf: (planet) => planet.id,
        cache: false,
        dispatch: { policy: 'whenIdle' },
      },
    ),
  );

export type Context = Session & LoaderContext<typeof loaders>;

/** The same loaders as plain DataLoaders, for the set-ups without the plugin. */
export function plainLoaders(sql: Sql): Context['loaders'] {
  const plain = <Row, Value>(text: string, pick: (rows: (Row & { key: number })[]) => Value) =>
    new DataLoader(async (ids: readonly number[]) => {
      const rows = await sql<Row & { key: number }>(text, [ids]);
      return ids.map((id) => pick(rows.filter((row) => row.key === id)));
    });
  const one = <Row>(text: string) =>
    plain<Row, (Row & { key: number }) | null>(text, (rows) => rows[0] ?? null);
  const many = <Row>(text: string) => plain<Row, (Row & { key: number })[]>(text, (rows) => rows);
  return {
    astronaut: one<Astronaut>(statements.astronaut),
    mission: one<Mission>(statements.mission),
    missionsOf: many<Mission>(statements.missionsOf),
    crewOf: many<Astronaut>(statements.crewOf),
    planetsOf: many<Planet>(statements.planetsOf),
  };
}
