import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import KeyvValkey from '@keyv/valkey';
import { globalLoader, mappedLoader } from 'envelop-batch-dispatch';
import { Cluster, Redis } from 'iovalkey';
import Keyv from 'keyv';
import { globalServer } from '../support/global.js';
import { range, until } from '../support/io.js';
import { scratchDatabase } from '../support/postgres.js';
import { freePort, start, stop } from '../support/processes.js';
import { server, strategies } from '../support/server.js';

const db = scratchDatabase('CREATE TABLE counter AS SELECT n AS id, 0 AS value FROM generate_series(1, 4) n');

test.each(strategies)(
  "%s: with 'whenIdle' and no cache, a read that starts after a write sees it, among 64 clients",
  async (strategy) => {
    // The snapshot is taken first, so the row is old by the time it arrives.
    const select =
      'WITH pause AS MATERIALIZED (SELECT pg_sleep(0.003)) SELECT c.* FROM counter c, pause WHERE id = ANY($1)';
    const counter = globalLoader(
      mappedLoader((ids) => db.query(select, [ids]), {
        keyOf: ({ id }) => id,
        cache: false,
        dispatch: { policy: 'whenIdle' },
      }),
    );
    const { post } = server({
      strategy,
      loaders: { counter },
      typeDefs: 'type Query { counter(id: Int): Counter } type Counter { value: Int }',
      resolvers: { Query: { counter: (_, { id }, { loaders }) => loaders.counter.load(id) } },
    });
    let reads = 0;
    async function read(id) {
      reads++;
      return (await post(`{ counter(id: ${id}) { value } }`)).data.counter.value;
    }
    let writing = true;
    const readers = range(60).map(async (n) => {
      while (writing && reads < 100_000) await read(1 + (n % 4));
    });
    db.statements.length = 0;
    const writers = range(4).map(async (id) => {
      for (const _ of range(40)) {
        const { rows } = await db.pool.query(
          'UPDATE counter SET value = value + 1 WHERE id = $1 RETURNING value',
          [id],
        );
        expect(await read(id)).toBe(rows[0].value);
      }
    });
    await Promise.all(writers).finally(() => {
      writing = false;
    });
    await Promise.all(readers);
    expect(db.statements.length).toBeLessThan(reads / 3);
  },
);

test('@keyv/valkey 1 on a cluster hits', async () => {
  const [port, busPort] = [await freePort(), await freePort()];
  const folder = mkdtempSync(join(tmpdir(), 'cluster-'));
  const flags = [
    '--port',
    port,
    '--cluster-port',
    busPort,
    '--bind',
    '127.0.0.1',
    '--cluster-announce-ip',
    '127.0.0.1',
  ];
  const { child } = await start(
    'redis-server',
    [...flags, '--cluster-enabled', 'yes', '--dir', folder, '--save', ''],
    { ready: /Ready to accept/ },
  );
  const node = new Redis(port, '127.0.0.1');
  await node.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
  await until(async () => (await node.call('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  const cluster = new Cluster([{ host: '127.0.0.1', port }]);
  try {
    const faults = [];
    const store = new Keyv(new KeyvValkey(cluster, { useRedisSets: false }));
    const machine = () =>
      globalServer({
        globalOptions: { store, storeTimeoutMs: 5000, onStoreError: (error) => faults.push(error) },
      });
    expect(await machine().get(1, 2, 3)).toEqual(['1v1', '2v1', '3v1']);
    await until(async () => faults.length > 0 || (await node.dbsize()) === 3);
    const { get, calls } = machine();
    expect([await get(1, 2, 3), calls, faults]).toEqual([['1v1', '2v1', '3v1'], [], []]);
  } finally {
    cluster.disconnect();
    node.disconnect();
    await stop(child);
    rmSync(folder, { recursive: true });
  }
});
