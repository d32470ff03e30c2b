// Draws an app and its traffic, and runs both with the plugin and without it ("plain").
// The plain run is held to the same rules, which shows that they ask nothing that DataLoader does not give.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { breaches, pluginBreaches, settledResponses } from '../support/drawn-rules.js';
import { scenario } from '../support/drawn-scenario.js';
import { play } from '../support/drawn-traffic.js';
import { io, useFakeClock } from '../support/io.js';
import { strategies } from '../support/server.js';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

const seed = Number(process.env.PROPERTY_SEED ?? 1969);
const numRuns = Number(process.env.PROPERTY_RUNS ?? 120);
/** A collection is slow, so one serves this many scenarios. */
const SCENARIOS_PER_COLLECTION = 100;
const A_DAY_MS = 86_400_000;

/** The scenarios in which the plugin's app keeps more contexts and requests alive than the plain one. */
async function leaking(pairs) {
  const alive = ({ traces }) => traces.filter((trace) => trace.deref()).length;
  let suspects = pairs;
  // The engine itself may hold an object for a moment, as while it optimises a function.
  for (let attempt = 0; attempt < 5 && suspects.length > 0; attempt++) {
    await io(2);
    gc();
    suspects = suspects.filter(({ plain, plugged }) => alive(plugged) > alive(plain));
  }
  return suspects.map(({ plugged }) => JSON.stringify(plugged.scenario));
}

beforeAll(useFakeClock);
afterAll(() => jest.useRealTimers());

test.each(strategies)(
  "%s gives any app plain's results or fresher ones, and keeps nothing of a finished request",
  async (strategy) => {
    // These keep their servers and long-lived loaders referenced until they have been checked.
    const apps = [];
    const leaks = [];
    await fc.assert(
      fc.asyncProperty(scenario, async (drawn) => {
        const plain = await play(drawn);
        const plugged = await play(drawn, strategy);
        expect({
          plain: breaches(plain),
          plugin: [...breaches(plugged), ...pluginBreaches(plugged)],
        }).toEqual({
          plain: [],
          plugin: [],
        });
        expect(settledResponses(plugged)).toEqual(settledResponses(plain));
        apps.push({ plain: plain.app, plugged: plugged.app });
        if (apps.length === SCENARIOS_PER_COLLECTION) leaks.push(...(await leaking(apps.splice(0))));
      }),
      { seed: seed + strategies.indexOf(strategy), numRuns },
    );
    leaks.push(...(await leaking(apps)));
    const simplest = leaks.sort((a, b) => a.length - b.length)[0];
    expect({ leaks: leaks.length, simplest }).toEqual({ leaks: 0 });
  },
  A_DAY_MS,
);

test.each(strategies)(
  '%s holds nothing for a key of outside code in a batch that a cache hit opened',
  async (strategy) => {
    const now = (loader, id, ...below) => ({ name: 'now', loader, id, below });
    const query = (user, early, ...fields) => ({ type: 'query', user, early, fields });
    const request = (...operations) => ({ user: 'ann', startsAfter: 0, disconnectsAfter: null, operations });
    const early = { place: 'factory', loader: 'relay', ids: [0] };
    const change = { id: 0, isRelayed: false, below: [now('row', 0)] };
    const drawn = {
      lifetime: 'module',
      row: { cache: true, dispatch: {}, subclass: 'forwarding' },
      relay: { cache: true, dispatch: { scheduler: 'delayed' }, subclass: null },
      clearsOnWrite: false,
      userPerOperation: false,
      shares: false,
      pluginIsFirst: false,
      isObserved: true,
      isWarm: false,
      latencies: [0, 0, 0, 3],
      waves: [
        {
          requests: [
            request(query('ann', null, now('relay', 0))),
            request(
              query('ann', early, now('relay', 0, now('row', 0)), now('row', 0, now('row', 0))),
              { type: 'mutation', user: 'ann', early: null, changes: [change] },
              query('bob', early, now('row', 4, now('row', 4, now('row', 0)))),
            ),
          ],
          outside: { user: 'ann', startsAfter: 3, loader: 'relay', ids: [1] },
        },
      ],
    };
    const plugged = await play(drawn, strategy);
    expect([...breaches(plugged), ...pluginBreaches(plugged)]).toEqual([]);
    expect(settledResponses(plugged)).toEqual(settledResponses(await play(drawn)));
  },
);
