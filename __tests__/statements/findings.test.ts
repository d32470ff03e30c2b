import { inspect } from 'node:util';
import DataLoader from 'dataloader';
import { noteQuery, watchQueries } from 'envelop-batch-dispatch/inspector';
import { recordBatches } from 'envelop-batch-dispatch/testing';
import { inspected, linesOf } from '../support/inspected.js';
import { io, range } from '../support/io.js';

const at = linesOf(__filename);
const statement = 'SELECT a FROM t WHERE id = ?';
const textFor = (id) => `SELECT a FROM t WHERE id = ${id}`;
const query = (id, text = textFor(id)) => io(1, noteQuery(text) ?? id);
const fetchRows = (ids) => query(ids, textFor(0));
const withLoader = (fetchRows, options) => ({
  context: () => ({ rows: new DataLoader(fetchRows, { name: 'rows', ...options }) }),
  value: ({ id }, _, { rows }) => rows.load(id),
});

// From its first call in a request on, `noteQuery` counts as a watched driver.
beforeAll(() => inspected({ one: () => query(1) }).findings('{ one }'));

test('a loop in one resolver is found, with its line', async () => {
  async function one() {
    for (const id of range(3)) await io(1, noteQuery(textFor(id))); // loop
  }
  const { findings, recorder } = inspected({ one });
  expect(await findings('{ one }')).toMatchObject([
    { kind: 'N_PLUS_ONE', subject: 'Query.one', count: 3, statement, location: at('loop') },
  ]);
  expect(() => recorder.assertNoFindings()).toThrow(`sent the same statement 3 times.\n  ${statement}`);
});

test("a hook's queries are found", async () => {
  const onExecute = () => {
    for (const id of range(4)) noteQuery(textFor(id)); // hook
  };
  expect(await inspected({ before: [{ onExecute }] }).findings('{ one }')).toMatchObject([
    { subject: 'A hook or context factory', count: 4, location: at('hook') },
  ]);
});

test('a batch function that queries for each key is found', async () => {
  const perKey = async (ids) => ids.map((id) => noteQuery(textFor(id)) ?? id); // per key
  expect(await inspected(withLoader(perKey)).findings()).toMatchObject([
    { subject: 'rows', count: 6, remedy: expect.stringContaining('ANY($1)'), location: at('per key') },
  ]);
});

test('a loader that does not batch is found, and one that splits a long list is not', async () => {
  expect(await inspected(withLoader(fetchRows, { batch: false })).findings()).toMatchObject([
    { subject: 'rows', count: 6 },
  ]);
  expect(await inspected(withLoader(fetchRows, { maxBatchSize: 2 })).findings()).toEqual([]);
});

test('the line is that of the caller of a helper which sends other statements too', async () => {
  const { findings } = inspected({
    one: () => query(1, 'SELECT now()'),
    value: ({ id }) => query(id), // caller
  });
  expect(await findings('{ one items { value } }')).toMatchObject([{ location: at('caller') }]);
});

test('a resolveType that queries is named', async () => {
  const resolveType = async ({ id }) => (await query(id)) && 'Item';
  expect(await inspected({ resolveType }).findings('{ nodes { __typename } }')).toMatchObject([
    {
      subject: 'Node.resolveType',
      count: 6,
      remedy: expect.stringContaining('a loader that resolveType loads from'),
    },
  ]);
});

test.each([
  [
    'hashing for each item',
    { value: async () => (await crypto.subtle.digest('SHA-256', new Uint8Array(9))).byteLength },
    undefined,
  ],
  ['a timer for each item', { value: ({ id }) => io(3 * id, id) }, undefined],
  ['two statements of one shape', { value: ({ id }) => query(id) }, '{ items(count: 2) { value } }'],
  ['ten operations with one statement each', { one: () => query(1) }, range(10).map(() => '{ one }')],
  ['the root fields of a mutation', { one: () => query(1) }, 'mutation { a: one b: one c: one }'],
  ['BEGIN for each item', { value: () => query(1, 'BEGIN') }, undefined],
])('%s: no finding', async (_, app, request) => expect(await inspected(app).findings(request)).toEqual([]));

test('the worst finding comes first, and a client is told no shape', async () => {
  const { post, requests } = inspected({
    report: true,
    one: () => range(3).map(() => noteQuery('SELECT b FROM hidden')),
    value: ({ id }) => query(id),
  });
  const { extensions } = await post('{ one items { value } }');
  expect((await requests())[0].findings.map(({ count }) => count)).toEqual([6, 3]);
  expect(extensions.batching.findings).toHaveLength(2);
  expect(JSON.stringify(extensions)).not.toMatch(/SELECT|hidden/);
});

test.each([[['Item.value']], [({ count }) => count > 5]])(
  'ignore: %p leaves a finding out',
  async (ignore) => {
    const { findings, requests } = inspected({
      ignore,
      one: () => range(3).map(() => noteQuery('SELECT b')),
      value: ({ id }) => query(id),
    });
    expect(await findings('{ one items { value } }')).toMatchObject([{ subject: 'Query.one' }]);
    expect(await requests()).toMatchObject([
      { findings: [{ subject: 'Query.one' }], statements: { count: 9 } },
    ]);
  },
);

test('ignoring one field leaves the N+1 of another that sends the same statement', async () => {
  const { findings } = inspected({
    ignore: ['Item.value'],
    one: () => Promise.all(range(3).map((id) => query(id))),
    value: ({ id }) => query(id),
  });
  expect(await findings('{ one items { value } }')).toMatchObject([{ subject: 'Query.one', count: 3 }]);
});

test('an async ignore hides nothing, and is warned of', async () => {
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
  const { findings } = inspected({ ignore: async () => false, value: ({ id }) => query(id) });
  expect(await findings()).toMatchObject([{ subject: 'Item.value' }]);
  expect(String(warn.mock.calls)).toContain('must answer at once');
  warn.mockRestore();
});

test('an async ignore that rejects has its rejection handled', async () => {
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
  const ignore = () => Promise.reject(new Error('No list.'));
  const { findings } = inspected({ ignore, value: ({ id }) => query(id) });
  expect(await findings()).toMatchObject([{ subject: 'Item.value' }]);
  expect(String(warn.mock.calls)).toContain('No list.');
  warn.mockRestore();
});

test.each([
  ['a new DataLoader for each item', { value: ({ id }) => new DataLoader(fetchRows).load(id) }, undefined],
  [
    'loads that are awaited in turn',
    {
      ...withLoader(fetchRows),
      async one(_, __, { rows }) {
        for (const id of range(6)) await rows.load(id);
      },
    },
    '{ one }',
  ],
])('%s: the finding has the statements that it costs', async (_, app, request) => {
  const { findings, requests } = inspected(app);
  expect(await findings(request)).toMatchObject([{ count: 6, statement }]);
  const red = (await requests())[0].rows.filter(({ isNPlusOne }) => isNPlusOne);
  expect(red.reduce((sum, { count }) => sum + count, 0)).toBe(6);
});

test('wrong arguments are refused', () => {
  expect(() => recordBatches({ ignore: 'Item.value' })).toThrow('a list of subjects');
  expect(() => noteQuery({ text: 'SELECT 1' })).toThrow("a statement's text");
  for (const driver of [undefined, 'pg', { query() {} }])
    expect(() => watchQueries(driver)).toThrow('call noteQuery');
});

/** As a query builder, it sends its statement when it is awaited. */
const lazily = (result) => ({ then: (resolve) => query(1).then(() => resolve(result)) });

test('a resolver whose line is looked for can print, edit and pass on its parent', async () => {
  const parents = [];
  const { post } = inspected({
    value(parent) {
      parent.id += 10;
      parents.push(parent);
      return lazily(inspect(parent));
    },
  });
  expect((await post('{ items(count: 2) { value id } }')).data.items).toEqual([
    { value: "{ id: 11, login: 'user-a' }", id: 11 },
    { value: "{ id: 12, login: 'user-b' }", id: 12 },
  ]);
  expect(Reflect.ownKeys(parents[1])).toEqual(['id', 'login']);
  expect(Object.getOwnPropertyDescriptor(parents[1], 'id')).toMatchObject({ value: 12, writable: true });
});

test.each([(result) => result, lazily])('a resolver can freeze its parent', async (give) => {
  const { post } = inspected({ value: (parent) => give(Reflect.set(Object.freeze(parent), 'id', 0)) });
  expect((await post('{ items(count: 2) { value } }')).data.items).toEqual([
    { value: false },
    { value: false },
  ]);
});

test.each([
  ['one shape', textFor, [100_000]],
  ['as many shapes', (id) => `SELECT a FROM t${id}`, []],
])(
  '100,000 statements of %s are all counted, and little is kept',
  async (_, text, counts) => {
    const { findings, json } = inspected({
      one() {
        for (const id of range(100_000)) noteQuery(text(id));
      },
    });
    expect((await findings('{ one }')).map(({ count }) => count)).toEqual(counts);
    const data = await json();
    expect(JSON.parse(data).requests[0].statements.count).toBe(100_000);
    expect(data.length).toBeLessThan(60_000);
  },
  120_000,
);
