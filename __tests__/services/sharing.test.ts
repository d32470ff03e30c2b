import { setTimeout as sleep } from 'node:timers/promises';
import { mappedLoader } from 'envelop-batch-dispatch';
import { Sequelize } from 'sequelize';
import { scratchDatabase } from '../support/postgres.js';
import { recipesOf } from '../support/recipes.js';
import { errorAt, server, strategies } from '../support/server.js';

const uuid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const db = scratchDatabase(`
  CREATE TABLE box AS SELECT n AS id, 'committed' AS text, '${uuid}'::uuid AS tag FROM generate_series(1, 2) n`);
const recipe = recipesOf('docs/transactions.md', { pool: db.pool });
const sequelize = new Sequelize(process.env.DATABASE_URL, {
  logging: false,
  dialectOptions: { options: db.options },
});
afterAll(() => sequelize.close());

const stacks = {
  Sequelize: () => ({
    ...recipe('sequelize'),
    query: async (text, bind) => (await sequelize.query(text, { bind }))[0],
    transaction: (run) => sequelize.transaction(run),
  }),
  pg() {
    const { query, ...rest } = recipe('pg');
    return { ...rest, query: async (text, values) => (await query(text, values)).rows };
  },
};

describe.each(strategies)('%s', (strategy) => {
  describe.each(Object.keys(stacks))('a transaction of %s', (stack) => {
    /** `preview` writes, loads and rolls back. One of the two loads waits until the other has been made. */
    async function run(first, boxId, isolated) {
      const { options, query, transaction } = stacks[stack]();
      const made = Object.fromEntries(['write', 'preview', 'box'].map((name) => [name, {}]));
      for (const step of Object.values(made))
        step.done = new Promise((resolve) => Object.assign(step, { resolve }));
      async function load(name, id, { loaders }) {
        await made[name === first ? 'write' : first].done.then(() => sleep(30));
        const row = loaders.box.load(id);
        made[name].resolve();
        return (await row).text;
      }
      const preview = (_, __, context) =>
        transaction(async () => {
          await query("UPDATE box SET text = 'DRAFT'");
          made.write.resolve();
          throw await load('preview', 1, context);
        }).catch((text) => text);
      const { post } = server({
        strategy,
        typeDefs: 'type Query { preview: String box: String }',
        resolvers: { Query: { preview, box: (_, __, context) => load('box', boxId, context) } },
        loaders: {
          box: mappedLoader((ids) => query('SELECT * FROM box WHERE id = ANY($1)', [ids]), {
            keyOf: ({ id }) => id,
          }),
        },
        ...(isolated && options),
      });
      return post('{ preview box }');
    }

    test.each([
      ['preview', 2],
      ['box', 2],
      ['preview', 1],
      ['box', 1],
    ])('is alone in seeing its write when %s loads first and box loads row %i', async (first, boxId) => {
      expect(await run(first, boxId, true)).toEqual({ data: { preview: 'DRAFT', box: 'committed' } });
    });

    test('leaks its write without isolateBy', async () => {
      expect(await run('preview', 2, false)).toEqual({ data: { preview: 'DRAFT', box: 'DRAFT' } });
    });
  });

  const byColumn = (column) =>
    server({
      strategy,
      typeDefs: 'type Query { box(key: ID): Box } type Box { id: Int }',
      resolvers: { Query: { box: (_, { key }, { loaders }) => loaders.box.load(key) } },
      loaders: {
        box: mappedLoader(
          (keys) => db.query(`SELECT * FROM box WHERE ${column} = ANY($1) ORDER BY id`, [keys]),
          { keyOf: (row) => row[column] },
        ),
      },
    });

  test('a key that an integer column refuses fails only its own operation', async () => {
    expect(
      await byColumn('id').post(['1', 'undefined'].map((key) => `{ box(key: "${key}") { id } }`)),
    ).toEqual([
      { data: { box: { id: 1 } } },
      { data: { box: null }, errors: [errorAt(['box'], expect.stringContaining('invalid input syntax'))] },
    ]);
  });

  test('an upper-case UUID finds its row', async () => {
    expect(await byColumn('tag').post(`{ box(key: "${uuid.toUpperCase()}") { id } }`)).toEqual({
      data: { box: { id: 1 } },
    });
  });
});
