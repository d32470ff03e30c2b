import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, test } from 'node:test';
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

    describe('the call queue', () => {
      let server;
      before(async () => {
        server = await host.startHandler('./runtimes/queue-app.js');
      });
      after(() => server.stop());
      const control = async (action) => (await fetch(`${server.origin}/${action}`)).json();
      beforeEach(() => control('calls'));

      async function until(isReached) {
        for (let tries = 0; !isReached(await control('progress')); tries++) {
          assert(tries < 400, 'The server did not get that far.');
          await sleep(5);
        }
      }

      for (const setUp of ['alone', 'CRITICAL_PATH']) {
        describe(setUp === 'alone' ? 'without the plugin' : 'with the plugin', () => {
          const send = (body) => post(`${server.origin}/${setUp}/1`, body);
          const fieldOf = ({ data, errors }) => errors?.[0].message ?? Object.values(data)[0];

          /** Sends each query as a request while another has the only slot. Gives their fields, and their calls. */
          async function whileFull(queries) {
            await control('hold');
            const answers = [send({ query: '{ user(id: 0) { id } }' })];
            try {
              await until(({ called }) => called === 1);
              answers.push(...queries.map((query) => send({ query })));
              await until(({ asked }) => asked === answers.length);
            } finally {
              await control('release');
            }
            const fields = (await Promise.all(answers)).map(fieldOf);
            return { fields: fields.slice(1), calls: (await control('calls')).slice(1) };
          }
          /** One call for all the ids, or on Workers one for each. */
          const callsFor = (loader, ids) => (host.merges ? [ids] : ids).map((keys) => `${loader} ${keys}`);

          test(`8 concurrent requests get ${host.merges ? 'one call' : 'a call each'}`, async () => {
            const { fields, calls } = await whileFull(range(8).map((id) => `{ user(id: ${id}) { id } }`));
            assert.deepEqual(
              fields,
              range(8).map((id) => ({ id })),
            );
            assert.deepEqual(calls.toSorted(), callsFor('user', range(8)));
          });

          test('the operations of one request share a call', async () => {
            const results = await send(range(3).map((id) => ({ query: `{ user(id: ${id}) { id } }` })));
            assert.deepEqual(
              results.map(fieldOf),
              range(3).map((id) => ({ id })),
            );
            assert.deepEqual(await control('calls'), ['user 1,2,3']);
          });

          test("the function sees no caller's async-local state, and each caller keeps its own", async () => {
            const query = (id) => `{ inState(id: ${id}) { seen after } }`;
            const expected = (id) => ({ seen: 'nothing', after: `caller ${id}` });
            assert.deepEqual((await whileFull(range(3).map(query))).fields, range(3).map(expected));
            assert.deepEqual(fieldOf(await send({ query: query(4) })), expected(4));
          });

          test('nested calls get through a single slot', async () => {
            const { fields, calls } = await whileFull(range(3).map((id) => `{ nested(id: ${id}) { id } }`));
            assert.deepEqual(fields, [{ id: 11 }, { id: 12 }, { id: 13 }]);
            assert.deepEqual(calls.toSorted(), [
              ...callsFor('team', [11, 12, 13]),
              ...callsFor('user', range(3)),
            ]);
          });

          // On Workers, only the operations of one request can share a call.
          const together = host.merges
            ? whileFull
            : async (queries) => ({
                fields: (await send(queries.map((query) => ({ query })))).map(fieldOf),
                calls: await control('calls'),
              });

          test('callers of one key each edit a row of their own', async () => {
            assert.deepEqual(await together(range(3).map((mark) => `{ edited(id: 1, mark: ${mark}) }`)), {
              fields: ['1 1 1', '2 2 2', '3 3 3'],
              calls: ['user 1'],
            });
          });

          test('second tries leave only the caller at fault with an error', async () => {
            const { fields, calls } = await together([1, 2, -1, 3].map((id) => `{ user(id: ${id}) { id } }`));
            assert.deepEqual(fields, [{ id: 1 }, { id: 2 }, 'An id is negative.', { id: 3 }]);
            // All four, then two pairs, then each of the pair that failed.
            assert.deepEqual([calls[0], calls.length], ['user -1,1,2,3', 5]);
          });
        });
      }

      test("with the plugin, a mutation's call runs in its caller's state", async () => {
        const query = 'mutation { inState(id: 1) { seen } }';
        assert.deepEqual(await post(`${server.origin}/CRITICAL_PATH/1`, { query }), {
          data: { inState: { seen: 'caller 1' } },
        });
      });

      test('with the plugin, staggered operations with loaders of their own make one call a level', async () => {
        const operations = range(3).map((id) => ({
          query: `{ user(id: ${id}) { team { id } } }`,
          extensions: { delayMs: id * 5 },
        }));
        for (const _ of range(20)) {
          assert.deepEqual(
            await post(`${server.origin}/CRITICAL_PATH/10`, operations),
            range(3).map((id) => ({ data: { user: { team: { id: id + 10 } } } })),
          );
          assert.deepEqual(await control('calls'), ['user 1,2,3', 'team 11,12,13']);
        }
      });
    });
  });
}
