import DataLoader from 'dataloader';
import { globalLoader, mappedLoader } from 'envelop-batch-dispatch';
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

/** Planets are the same for everyone, so one loader merges the keys of concurrent requests. */
export const planetLoader = (sql: Sql) =>
  globalLoader(
    mappedLoader(
      (ids: readonly number[]) =>
        sql<Planet>('SELECT id, name FROM spaceflight.planet WHERE id = ANY($1)', [ids]),
      {
        name: 'planet',
        keyOf: (planet) => planet.id,
        cache: false,
        dispatch: { policy: 'whenIdle' },
      },
    ),
  );

/** Ordinary DataLoaders. They are the same with and without the plugin. */
export function createLoaders(sql: Sql) {
  const loader = <Row, Value>(name: keyof typeof statements, pick: (rows: Row[]) => Value) =>
    new DataLoader(
      async (ids: readonly number[]) => {
        const rows = await sql<Row & { key: number }>(statements[name], [ids]);
        return ids.map((id) => pick(rows.filter((row) => row.key === id)));
      },
      { name },
    );
  const one = <Row>(name: keyof typeof statements) => loader(name, (rows: Row[]) => rows[0] ?? null);
  const many = <Row>(name: keyof typeof statements) => loader(name, (rows: Row[]) => rows);
  return {
    astronaut: one<Astronaut>('astronaut'),
    mission: one<Mission>('mission'),
    missionsOf: many<Mission>('missionsOf'),
    crewOf: many<Astronaut>('crewOf'),
    planetsOf: many<Planet>('planetsOf'),
  };
}

export interface Context {
  sql: Sql;
  role: string;
  loaders: ReturnType<typeof createLoaders>;
}
