import pg from 'pg';

export const USERS = 20_000;

export const CONNECTIONS = 10;

export const createPool = () =>
  new pg.Pool({ connectionString: process.env.DATABASE_URL, max: CONNECTIONS, idleTimeoutMillis: 0 });

/** 321,000 rows. The statements run as one transaction, so the schema is either whole or absent. */
export async function seed() {
  const pool = createPool();
  const { rows } = await pool.query("SELECT to_regclass('bench.comments') AS found");
  if (rows[0].found === null) {
    await pool.query(`
      CREATE SCHEMA IF NOT EXISTS bench;
      CREATE TABLE bench.teams AS SELECT n AS id, 'team ' || n AS name FROM generate_series(1, 1000) n;
      CREATE TABLE bench.users AS
        SELECT n AS id, 'user ' || n AS name, 1 + n % 1000 AS team_id FROM generate_series(1, ${USERS}) n;
      CREATE TABLE bench.posts AS
        SELECT n AS id, 'post ' || n AS title, 1 + n % ${USERS} AS user_id FROM generate_series(1, 100000) n;
      CREATE TABLE bench.comments AS
        SELECT n AS id, 'comment ' || n AS body, 1 + n % 100000 AS post_id, 1 + n * 7919 % 19997 AS user_id
        FROM generate_series(1, 200000) n;
      ALTER TABLE bench.teams ADD PRIMARY KEY (id);
      ALTER TABLE bench.users ADD PRIMARY KEY (id);
      ALTER TABLE bench.posts ADD PRIMARY KEY (id);
      ALTER TABLE bench.comments ADD PRIMARY KEY (id);
      CREATE INDEX ON bench.posts (user_id);
      CREATE INDEX ON bench.comments (post_id);
      ANALYZE bench.teams, bench.users, bench.posts, bench.comments`);
  }
  const { server_version } = (await pool.query('SHOW server_version')).rows[0];
  await pool.end();
  return server_version;
}
