import DataLoader from 'dataloader';
import { type CallQueue, mappedLoader } from 'envelop-batch-dispatch';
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
export const statements = {
  session: 'SELECT token AS key, role FROM spaceflight.session WHERE token = ANY($1)',
  astronaut: 'SELECT id AS key, id, name FROM spaceflight.astronaut WHERE id = ANY($1)',
  mission: `SELECT m.id AS key, ${MISSION} FROM spaceflight.mission m WHERE m.id = ANY($1)`,
  missionsOf: `SELECT c.astronaut_id AS key, ${MISSION} FROM spaceflight.crew c
    JOIN spaceflight.mission m ON m.id = c.mission_id WHERE c.astronaut_id = ANY($1) ORDER BY m.id`,
  crewOf: `SELECT c.mission_id AS key, a.id, a.name FROM spaceflight.crew c
    JOIN spaceflight.astronaut a ON a.id = c.astronaut_id WHERE c.mission_id = ANY($1) ORDER BY a.id`,
  planetsOf: `SELECT v.mission_id AS key, p.id, p.name FROM spaceflight.visit v
    JOIN spaceflight.planet p ON p.id = v.planet_id WHERE v.mission_id = ANY($1) ORDER BY p.id`,
};

/**
 * The batch functions, made once for the server. Each only reads and depends on its keys alone, so a queue may merge
 * the calls of different requests.
 */
export function createBatchFunctions(sql: Sql, queue?: CallQueue) {
  function batchFunction<Key, Row, Value>(name: keyof typeof statements, pick: (rows: Row[]) => Value) {
    async function fetchRows(keys: readonly Key[]): Promise<Value[]> {
      const rows = await sql<Row & { key: Key }>(statements[name], [keys]);
      return keys.map((key) => pick(rows.filter((row) => row.key === key)));
    }
    return queue ? queue.merge(fetchRows, { name }) : fetchRows;
  }
  const one = <Row, Key = number>(name: keyof typeof statements) =>
    batchFunction<Key, Row, Row | null>(name, (rows) => rows[0] ?? null);
  const many = <Row>(name: keyof typeof statements) =>
    batchFunction<number, Row, Row[]>(name, (rows) => rows);
  return {
    session: one<{ role: string }, string>('session'),
    astronaut: one<Astronaut>('astronaut'),
    mission: one<Mission>('mission'),
    missionsOf: many<Mission>('missionsOf'),
    crewOf: many<Astronaut>('crewOf'),
    planetsOf: many<Planet>('planetsOf'),
  };
}
export type BatchFunctions = ReturnType<typeof createBatchFunctions>;

/** Ordinary DataLoaders. They are the same with and without the queue and the plugin. */
export const createLoaders = (functions: BatchFunctions) => ({
  astronaut: new DataLoader(functions.astronaut, { name: 'astronaut' }),
  mission: new DataLoader(functions.mission, { name: 'mission' }),
  missionsOf: new DataLoader(functions.missionsOf, { name: 'missionsOf' }),
  crewOf: new DataLoader(functions.crewOf, { name: 'crewOf' }),
  planetsOf: new DataLoader(functions.planetsOf, { name: 'planetsOf' }),
});

/** A loader definition takes the queue as an option. */
export const planetLoader = (sql: Sql, queue: CallQueue) =>
  mappedLoader(
    (ids: readonly number[]) =>
      sql<Planet>('SELECT id, name FROM spaceflight.planet WHERE id = ANY($1)', [ids]),
    { name: 'planet', keyOf: (planet) => planet.id, queue },
  );

export interface Context {
  sql: Sql;
  role: string;
  loaders: ReturnType<typeof createLoaders>;
}
