import { randomUUID } from 'node:crypto';
import { range, until } from '../support/io.js';
import { freePort, start, startScript, stop } from '../support/processes.js';
import { strategies, toBody } from '../support/server.js';

for (const name of ['DATABASE_URL', 'REDIS_URL']) {
  if (!process.env[name]) throw new Error(`Set ${name} to run the service tests.`);
}

async function machine(env) {
  const { match } = await startScript(['__tests__/services/server.ts'], { ready: /http:\S+graphql/, env });
  const headers = { 'content-type': 'application/json' };
  const post = async (operations) =>
    (await fetch(match[0], { method: 'POST', headers, body: toBody(operations) })).json();
  const read = async (field) => (await post(`{ ${field} }`)).data[field];
  return { post, statements: () => read('statements'), faults: () => read('faults') };
}

const cached = (id) => `{ cached(id: ${id}) { id at } }`;
const row = (id) => ({ data: { cached: { id, at: expect.any(String) } } });

describe.each(strategies)('%s', (STRATEGY) => {
  test('two processes share one cache, and clear reaches it', async () => {
    const env = { STRATEGY, NAMESPACE: randomUUID() };
    const [a, b] = [await machine(env), await machine(env)];
    const first = await a.post([1, 2, 3, -1].map(cached));
    expect(first).toEqual([row(1), row(2), row(3), { data: { cached: null } }]);
    expect(await a.statements()).toEqual([[1, 2, 3, -1]]);

    // It resolves only after the write before it has landed.
    await a.post('mutation { clear(id: 3) }');
    expect(await b.post([1, 2, 3, -1, 4].map(cached))).toEqual([
      first[0],
      first[1],
      row(3),
      first[3],
      row(4),
    ]);
    expect(await b.statements()).toEqual([[3, 4]]);
  });

  test('64 concurrent requests become a handful of statements', async () => {
    const { post, statements } = await machine({ STRATEGY, NAMESPACE: randomUUID() });
    const results = await Promise.all(range(64).map((id) => post(`{ merged(id: ${id}) { id } }`)));
    expect(results).toEqual(range(64).map((id) => ({ data: { merged: { id } } })));
    const batches = await statements();
    expect(batches.flat().sort((x, y) => x - y)).toEqual(range(64));
    expect(batches.length).toBeLessThanOrEqual(6);
    console.info(`${STRATEGY}: 64 requests, ${batches.length} statements`);
  });

  test('no request fails when Redis stops mid-run, and the cache is shared again when it is back', async () => {
    const port = await freePort();
    const startRedis = () =>
      start('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', ''], {
        ready: /Ready to accept/,
      });
    const redis = await startRedis();
    const env = { STRATEGY, NAMESPACE: 'outage', REDIS_URL: `redis://127.0.0.1:${port}` };
    const machines = [await machine(env), await machine(env)];

    for (const round of range(20, 0)) {
      const ids = range(10, 1 + round * 10);
      const results = Promise.all(ids.map((id) => machines[id % 2].post(cached(id))));
      if (round === 10) await stop(redis.child);
      expect(await results).toEqual(ids.map(row));
    }
    for (const { faults } of machines) expect(await faults()).toBeGreaterThan(0);

    await startRedis();
    const [a, b] = machines;
    let id = 1000;
    await until(async () => {
      await a.post(cached(++id));
      await b.statements();
      await b.post(cached(id));
      return (await b.statements()).length === 0;
    });
  });
});
