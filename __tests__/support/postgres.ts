import { randomUUID } from 'node:crypto';
import pg from 'pg';

if (!process.env.DATABASE_URL) throw new Error('Set DATABASE_URL to run the service tests.');

/** A pool on a schema of its own, which `setUp` fills and which is dropped after the tests. */
export function scratchDatabase(setUp) {
  const schema = `scratch_${randomUUID().replaceAll('-', '')}`;
  const options = `-c search_path=${schema}`;
  const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, options });
  beforeAll(() => pool.query(`CREATE SCHEMA ${schema}; ${setUp}`));
  afterAll(() => pool.query(`DROP SCHEMA ${schema} CASCADE`).finally(() => pool.end()));
  const statements = [];
  const query = async (text, values) => statements.push(text) && (await pool.query(text, values)).rows;
  return { pool, options, statements, query };
}
