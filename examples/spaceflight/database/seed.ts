import { astronauts, missions, planets } from './facts.js';

const idIn = (table: [string, ...unknown[]][], name: string): number =>
  table.findIndex((row) => row[0] === name) + 1;

const tables: [name: string, columns: string, rows: object[]][] = [
  ['session', 'token text PRIMARY KEY, role text NOT NULL', [{ token: 'guest', role: 'visitor' }]],
  [
    'planet',
    'id int PRIMARY KEY, name text NOT NULL, radius_km int NOT NULL',
    planets.map(([name, radius_km], index) => ({ id: index + 1, name, radius_km })),
  ],
  [
    'astronaut',
    'id int PRIMARY KEY, name text NOT NULL, country text NOT NULL, birth_year int NOT NULL',
    astronauts.map(([name, country, birth_year], index) => ({ id: index + 1, name, country, birth_year })),
  ],
  [
    'mission',
    'id int PRIMARY KEY, name text NOT NULL, launched_on date NOT NULL',
    missions.map(([name, launched_on], index) => ({ id: index + 1, name, launched_on })),
  ],
  [
    'crew',
    'astronaut_id int, mission_id int, PRIMARY KEY (astronaut_id, mission_id)',
    missions.flatMap(([, , , crew], index) =>
      crew.map((name) => ({ astronaut_id: idIn(astronauts, name), mission_id: index + 1 })),
    ),
  ],
  [
    'visit',
    'mission_id int, planet_id int, PRIMARY KEY (mission_id, planet_id)',
    missions.flatMap(([, , visited], index) =>
      visited.map((name) => ({ mission_id: index + 1, planet_id: idIn(planets, name) })),
    ),
  ],
];

/** Creates what is missing in the schema `spaceflight`. It drops and changes nothing. */
export async function seed(sql: (text: string, values?: unknown[]) => Promise<unknown>): Promise<void> {
  await sql('CREATE SCHEMA IF NOT EXISTS spaceflight');
  for (const [name, columns, rows] of tables) {
    const table = `spaceflight.${name}`;
    await sql(`CREATE TABLE IF NOT EXISTS ${table} (${columns})`);
    await sql(
      `INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1) ON CONFLICT DO NOTHING`,
      [JSON.stringify(rows)],
    );
  }
}
