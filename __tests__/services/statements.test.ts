import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MikroORM, EntitySchema as MikroSchema } from '@mikro-orm/postgresql';
import DataLoader from 'dataloader';
import { eq, inArray } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { createCallQueue } from 'envelop-batch-dispatch';
import { watchQueries } from 'envelop-batch-dispatch/inspector';
import createKnex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import postgres from 'postgres';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema, In } from 'typeorm';
import { inspected, linesOf } from '../support/inspected.js';
import { io } from '../support/io.js';
import { scratchDatabase } from '../support/postgres.js';
import { installedPrisma, PRISMA_TIMEOUT_MS } from '../support/prisma.js';

const { options } = scratchDatabase('CREATE TABLE "T" AS SELECT generate_series(1, 50) AS id');
const schema = options.split('=')[1];
const connectionString = process.env.DATABASE_URL;
const at = linesOf(__filename);

/** Two connections, so that every list fills the pool. */
const max = 2;
const newPool = (size = max) => new pg.Pool({ connectionString, options, max: size });
const ONE = 'SELECT id FROM "T" WHERE id = $1';
const MANY = 'SELECT id FROM "T" WHERE id = ANY($1)';
const settle = (resolve, reject) => (error, result) => (error ? reject(error) : resolve(result));

function onPool(one, watched = (pool) => pool) {
  const pool = newPool();
  return {
    watched: watched(pool),
    one: one(pool),
    many: (ids) => pool.query(MANY, [ids]),
    end: () => pool.end(),
  };
}

/** Each gives what to watch, a resolver that queries for one row, and a query for many. */
const drivers = {
  'pg module': () =>
    onPool(
      (pool) =>
        ({ id }) =>
          pool.query(ONE, [id]), // pg module
      () => pg,
    ),
  'pg pool': () =>
    onPool((pool) => async ({ id }) => {
      const { rows } = await pool.query({ text: ONE, values: [id] }); // pg pool
      return rows;
    }),
  'pg pool, callback': () =>
    onPool(
      (pool) =>
        ({ id }) =>
          new Promise((resolve, reject) => {
            pool.query(ONE, [id], settle(resolve, reject)); // pg pool, callback
          }),
    ),
  'pg checkout': () =>
    onPool((pool) => async ({ id }) => {
      const client = await pool.connect();
      return client.query(ONE, [id]).finally(() => client.release()); // pg checkout
    }),
  'pg checkout, callback': () =>
    onPool(
      (pool) =>
        ({ id }) =>
          new Promise((resolve, reject) => {
            pool.connect((_, client, release) => {
              const done = (error, result) => settle(resolve, reject)(error, release() ?? result);
              client.query(ONE, [id], done); // pg checkout, callback
            });
          }),
    ),
  async 'pg client'() {
    const client = new pg.Client({ connectionString, options });
    await client.connect();
    return {
      watched: client,
      one: ({ id }) => client.query(ONE, [id]), // pg client
      many: (ids) => client.query(MANY, [ids]),
      end: () => client.end(),
    };
  },
  'postgres.js'() {
    const sql = postgres(connectionString, { max, connection: { options } });
    return {
      watched: sql,
      one: ({ id }) => sql`SELECT id FROM ${sql('T')} WHERE ${sql`id = ${id}`}`, // postgres.js
      many: (ids) => sql`SELECT id FROM "T" WHERE id IN ${sql(ids)}`,
      end: () => sql.end(),
    };
  },
  Kysely() {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: newPool() }) });
    return {
      one: ({ id }) => db.selectFrom('T').select('id').where('id', '=', id).execute(), // Kysely
      many: (ids) => db.selectFrom('T').select('id').where('id', 'in', ids).execute(),
      end: () => db.destroy(),
    };
  },
  Drizzle() {
    const db = drizzle(newPool());
    const table = pgTable('T', { id: integer('id') });
    return {
      one: ({ id }) => db.select().from(table).where(eq(table.id, id)), // Drizzle
      many: (ids) => db.select().from(table).where(inArray(table.id, ids)),
      end: () => db.$client.end(),
    };
  },
  Knex() {
    const knex = createKnex({
      client: 'pg',
      connection: { connectionString, options },
      pool: { min: 0, max },
    });
    return {
      one: ({ id }) => knex('T').where({ id }), // Knex
      many: (ids) => knex('T').whereIn('id', ids),
      end: () => knex.destroy(),
    };
  },
  Sequelize() {
    const sequelize = new Sequelize(connectionString, { logging: false, pool: { max } });
    const columns = { id: { type: DataTypes.INTEGER, primaryKey: true } };
    const Row = sequelize.define('T', columns, { schema, tableName: 'T', timestamps: false });
    return {
      one: ({ id }) => Row.findByPk(id), // Sequelize
      many: (ids) => Row.findAll({ where: { id: ids } }),
      end: () => sequelize.close(),
    };
  },
  async TypeORM() {
    const Row = new EntitySchema({
      name: 'T',
      tableName: 'T',
      columns: { id: { type: 'int', primary: true } },
    });
    const settings = { type: 'postgres', driver: pg, url: connectionString, schema, poolSize: max };
    const source = await new DataSource({ ...settings, entities: [Row] }).initialize();
    return {
      one: ({ id }) => source.manager.findOneBy(Row, { id }), // TypeORM
      many: (ids) => source.manager.findBy(Row, { id: In(ids) }),
      end: () => source.destroy(),
    };
  },
  async MikroORM() {
    const properties = { id: { type: 'number', primary: true } };
    const entities = [new MikroSchema({ name: 'T', tableName: 'T', properties })];
    const orm = await MikroORM.init({ clientUrl: connectionString, schema, entities, pool: { min: 0, max } });
    return {
      watched: orm.em.getKnex().client.driver,
      one: ({ id }) => orm.em.fork().findOne('T', id), // MikroORM
      many: (ids) => orm.em.fork().find('T', ids),
      end: () => orm.close(),
    };
  },
  async Prisma() {
    const { PrismaClient, PrismaPg } = await installedPrisma();
    const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString, max }, { schema }) });
    return {
      // The adapter is installed apart, with a copy of its own.
      watched: require('./prisma/node_modules/pg'),
      one: ({ id }) => prisma.t.findFirst({ where: { id } }), // Prisma
      many: (ids) => prisma.t.findMany({ where: { id: { in: ids } } }),
      end: () => prisma.$disconnect(),
    };
  },
};

describe.each(Object.keys(drivers))('%s', (name) => {
  let driver: unknown;
  let stop: unknown;
  beforeAll(async () => {
    driver = await drivers[name]();
    // A driver sends statements of its own on each new connection.
    await Promise.all([1, 2, 3].map((id) => driver.many([id])));
    stop = watchQueries(driver.watched ?? pg);
  }, PRISMA_TIMEOUT_MS);
  afterAll(() => {
    stop();
    return driver.end();
  });

  test('a query for each item is found, with its count and its line', async () => {
    const { findings, recorder } = inspected({ value: driver.one });
    expect(await findings('{ items(count: 25) { value } }')).toMatchObject([
      {
        kind: 'N_PLUS_ONE',
        subject: 'Item.value',
        count: 25,
        statement: expect.stringMatching(/^select .*"T".*\?/i),
        location: at(name),
      },
    ]);
    expect(recorder.statementCount).toBe(25);
  });

  test('so it is through a helper, with the line of the query or of the await', async () => {
    const value = async (parent) => (await io(1)) ?? (await driver.one(parent)); // await
    const [{ location, ...finding }] = await inspected({ value }).findings();
    expect(finding).toMatchObject({ subject: 'Item.value', count: 6 });
    expect([at(name), at('await')]).toContainEqual(location);
  });

  test('the same query behind a loader is silent', async () => {
    const { findings, recorder } = inspected({
      context: () => ({ rows: new DataLoader(async (ids) => (await driver.many(ids)) && ids) }),
      value: ({ id }, _, { rows }) => rows.load(id),
    });
    expect([await findings(), recorder.statementCount]).toEqual([[], 1]);
  });

  test('with a full pool, each statement counts for the operation that sent it', async () => {
    const { post, requests } = inspected({ value: driver.one });
    const query = (count) => `query Of${count} { items(count: ${count}) { value } }`;
    await Promise.all([post(query(9)), post(query(2)), post([query(4), query(7)])]);
    const seen = (await requests()).map(({ operations, statements, findings }) => [
      operations.join(),
      [statements.count, findings.map(({ count }) => count)],
    ]);
    expect(Object.fromEntries(seen)).toEqual({ Of9: [9, [9]], Of2: [2, []], 'Of4,Of7': [11, [11]] });
  });
});

describe('watching', () => {
  const pool = newPool(1);
  const sql = postgres(connectionString, { max: 1 });
  const stops = [];
  const watch = (driver) => stops[stops.push(watchQueries(driver)) - 1];
  beforeAll(() => sql`SELECT 1`);
  afterEach(() => {
    for (const stop of stops.splice(0)) stop();
    jest.restoreAllMocks();
  });
  afterAll(() => Promise.all([pool.end(), sql.end()]));

  test('no value reaches the data or the log', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    watch(pool);
    watch(sql);
    const literals = `'hush', E'\\'hush', $$hush$$, $tag$ $$ hush$tag$, 90210.5 /* hush /* a */ hush */ -- hush\n`;
    const { findings, json } = inspected({
      log: true,
      value: async () =>
        [
          await pool.query(`SELECT $1::text, ${literals} AS c`, ['hush']),
          await sql`SELECT ${'hush'}::text, 'hush' AS a`,
          await sql.unsafe(`SELECT ${literals} AS b`),
        ].length,
    });
    expect((await findings()).map(({ statement }) => statement).sort()).toEqual([
      'SELECT ? AS a',
      'SELECT ? AS b',
      'SELECT ? AS c',
    ]);
    expect(warn).toHaveBeenCalledTimes(3);
    expect(`${await json()} ${warn.mock.calls}`).not.toMatch(/hush|90210/);
  });

  test('results, errors and return types stay as they are', async () => {
    const failure = ({ constructor: { name }, code, message }) => ({ name, code, message });
    async function one() {
      const client = await pool.connect();
      const submittable = new pg.Query('SELECT 3 AS n');
      const isReturned = client.query(submittable) === submittable;
      await new Promise((resolve) => submittable.on('end', resolve));
      const viaCallback = await new Promise((resolve) => {
        const returned = client.query('SELECT 2 AS n', (error, { rows }) =>
          resolve([typeof returned, error, rows]),
        );
      });
      const thrown = await (async () => client.query(null))().catch(failure);
      client.release();
      const [promise, query] = [pool.query('SELECT 1 AS n'), sql`SELECT 4 AS n`];
      return {
        isReturned,
        viaCallback,
        thrown,
        classes: [promise.constructor.name, query.constructor.name],
        rows: [(await promise).rows, [...(await query.values())]],
        errors: [await pool.query('SELECT nope').catch(failure), await sql`SELECT nope`.catch(failure)],
      };
    }
    const { post, recorder } = inspected({ one });
    const unwatched = await post('{ one }');
    expect(unwatched.data.one.errors).toMatchObject([{ code: '42703' }, { code: '42703' }]);
    watch(pg);
    watch(sql);
    expect(await post('{ one }')).toEqual(unwatched);
    expect(recorder.statementCount).toBe(7);
  });

  test("postgres.js's files are run, and told apart by their text", async () => {
    watch(sql);
    const folder = mkdtempSync(join(tmpdir(), 'statements-'));
    for (const name of 'abc') writeFileSync(join(folder, name), `SELECT 1 AS ${name}`);
    const run = async (name) => (await sql.file(join(folder, name)).catch(({ code }) => [code]))[0];
    const { post, recorder } = inspected({ one: () => Promise.all([...'abccc?'].map(run)) });
    const { data } = await post('{ one }').finally(() => rmSync(folder, { recursive: true }));
    expect(data.one).toEqual([{ a: 1 }, { b: 1 }, { c: 1 }, { c: 1 }, { c: 1 }, 'ENOENT']);
    expect(recorder.findings).toMatchObject([{ statement: 'SELECT ? AS c', count: 3 }]);
  });

  test('twice counts once, each stop ends its own watch, and the last leaves the driver as it was', async () => {
    const methods = () => [pg.Client.prototype.query, pool.query, pool.connect];
    const before = methods();
    const { post, recorder } = inspected({ one: async () => (await pool.query('SELECT 1')).rowCount });
    const counts = [];
    const [first, second, third] = [watch(pg), watch(pg), watch(pool)];
    for (const step of [() => {}, first, first, second, third, () => watch(pool)]) {
      step();
      if (step === third) expect(methods()).toEqual(before);
      recorder.reset();
      await post('{ one }');
      counts.push(recorder.statementCount);
    }
    expect(counts).toEqual([1, 1, 1, 1, 0, 1]);
  });

  test('another pool is left out when one pool is watched', async () => {
    watch(pool);
    const other = newPool();
    const { findings, recorder } = inspected({
      value: async () => (await other.query('SELECT 1 AS n')).rowCount,
    });
    expect([await findings().finally(() => other.end()), recorder.statementCount]).toEqual([[], 0]);
  });

  test("a merged call's statement shows in each caller's request, and counts once", async () => {
    watch(pool);
    const rows = createCallQueue({ concurrency: 1 }).merge(
      async (ids) => (await pool.query(MANY, [ids])) && ids,
      { name: 'rows' },
    );
    const arrived = [];
    const { post, requests, recorder } = inspected({
      async one(_, { id }) {
        await new Promise((resolve) => arrived.push(resolve) === 2 && arrived.map((go) => go()));
        return rows([id]);
      },
    });
    await Promise.all([post('{ one(id: 1) }'), post('{ one(id: 2) }')]);
    const shown = {
      rows: [
        { callers: 2, queue: { slots: 1, slotsInUse: 1 } },
        { subject: 'rows', count: 1, isShared: true },
      ],
    };
    expect(await requests()).toMatchObject([shown, shown]);
    expect(recorder.statementCount).toBe(1);
  });

  test('a statement of 10 MB is sent whole, and kept as a short shape', async () => {
    watch(pool);
    const { post, json } = inspected({
      one: async () => (await pool.query(`SELECT length('${'x'.repeat(1e7)}')`)).rows[0].length,
    });
    expect(await post('{ one }')).toEqual({ data: { one: 1e7 } });
    expect(JSON.parse(await json()).requests[0].rows).toMatchObject([{ shape: 'SELECT length(?…' }]);
  });
});
