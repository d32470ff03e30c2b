import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { snippetsOf } from '../scripts/snippets.js';
import { hosts } from './hosts.js';

async function post(url, body) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(url, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(4000),
  });
  return response.json();
}
const range = (count) => Array.from({ length: count }, (_, index) => index + 1);

for (const [name, host] of Object.entries(hosts)) {
  describe(`${name} ${host.version}`, () => {
    test("the README's server answers two operations with one fetch", async () => {
      const { code } = snippetsOf('README.md').find(({ file }) => file === 'server.ts');
      const { origin, stop } = await host.startProgram(code);
      let output;
      try {
        assert.deepEqual(
          await post(
            `${origin}/graphql`,
            [1, 2].map((id) => ({ query: `{ astronaut(id: ${id}) { name } }` })),
          ),
          ['Neil Armstrong', 'Buzz Aldrin'].map((astronaut) => ({
            data: { astronaut: { name: astronaut } },
          })),
        );
      } finally {
        output = await sleep(100).then(stop);
      }
      assert.deepEqual(
        output.match(/fetch.*/g).map((line) => line.match(/\d/g)),
        [['1', '2']],
      );
    });

    describe('the app', () => {
      let server;
      before(async () => {
        server = await host.startHandler('./runtimes/app.js');
      });
      after(() => server.stop());
      const ask = async (query) => (await post(`${server.origin}/CRITICAL_PATH`, { query })).data;
      const takeCalls = async () => (await ask('{ calls }')).calls;
      const loadGlobal = async (loader, id) =>
        (await ask(`{ global(loader: "${loader}", id: ${id}) { id } }`)).global.id;

      for (const strategy of ['SYNC_EXHAUSTION', 'LEVEL_DISPATCHED', 'CRITICAL_PATH']) {
        for (const path of [strategy, `${strategy}/adopt`]) {
          test(`${path}: staggered operations with a check before each load make one call a level`, async () => {
            const operations = range(3).map((id) => ({
              query: `{ user(id: ${id}) { team { id } } }`,
              extensions: { delayMs: id * 5 },
            }));
            for (const _ of range(20)) {
              assert.deepEqual(
                await post(`${server.origin}/${path}`, operations),
                range(3).map((id) => ({ data: { user: { team: { id: id + 10 } } } })),
              );
              assert.deepEqual(await takeCalls(), ['user 1,2,3', 'team 11,12,13']);
            }
          });
        }
      }

      test('the inspector serves its page, and the batches and findings of a request', async () => {
        const url = `${server.origin}/CRITICAL_PATH/adopt/inspected`;
        await post(
          url,
          range(3).map((id) => ({ query: `{ user(id: ${id * 4}) { team { id } } }` })),
        );
        await takeCalls();
        const page = await fetch(`${url}?batching`, { headers: { accept: 'text/html' } });
        assert.match(page.headers.get('content-security-policy'), /default-src 'none'/);
        assert.match(await page.text(), /<title>Batch inspector/);
        const [{ rows, findings }] = (await (await fetch(`${url}?batching=json`)).json()).requests;
        assert.deepEqual(
          rows.filter(({ kind }) => kind === 'batch').map(({ keyCount, fields }) => [keyCount, ...fields]),
          [
            [3, 'Query.user'],
            [3, 'User.team'],
          ],
        );
        assert.deepEqual(
          findings.map(({ subject }) => subject),
          ['User.team'],
        );
      });

      for (const [policy, merged] of [
        ['sozu', 1],
        ['whenIdle', 3],
      ]) {
        test(`'${policy}' answers 8 concurrent requests with ${host.merges ? `at most ${merged} calls` : 'a call each'}`, async () => {
          assert.deepEqual(await Promise.all(range(8).map((id) => loadGlobal(policy, id))), range(8));
          const { length } = await takeCalls();
          assert(host.merges ? length <= merged : length === 8, `There were ${length} calls.`);
        });
      }

      test('concurrent misses are answered, and later requests get the cached value', async () => {
        assert.deepEqual(await Promise.all([1, 1].map((id) => loadGlobal('cached', id))), [1, 1]);
        assert.equal((await takeCalls()).length, host.merges ? 1 : 2);
        assert.equal(await loadGlobal('cached', 1), 1);
        assert.deepEqual(await takeCalls(), []);
      });

      test('a key is answered although the request that began its fetch has ended', async () => {
        await ask('{ prefetch(id: 2) }');
        assert.equal(await loadGlobal('cached', 2), 2);
      });
    });
  });
}
