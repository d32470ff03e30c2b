// With `adopt` and `keepCaches`, an app notices nothing except that its batch functions take another time.
//
// PROPERTY_RUNS is the number of apps over all strategies. A failure names the seed of its app, and
// `PROPERTY_SEED=<seed> PROPERTY_RUNS=1` runs that app alone, under each strategy.
import { runInThisContext } from 'node:vm';
import { StepAside } from '../../src/plugin/step-aside.js';
import { drawApp } from '../support/plain-draw-app.js';
import { play } from '../support/plain-play.js';
import { strategies } from '../support/server.js';

const firstSeed = Number(process.env.PROPERTY_SEED ?? 1969);
const appsPerStrategy = Math.ceil(Number(process.env.PROPERTY_RUNS ?? 300) / strategies.length);
const timeoutMs = 30_000 + 500 * appsPerStrategy;

/** Jest gives a test a copy of `process`, which hears of no rejection. */
const realProcess = runInThisContext('process');
const unhandled = [];
const noteUnhandled = (error) => unhandled.push(String(error));
const { stackTraceLimit } = Error;

/** Where the plugin may step aside, it does so for about a third of the runs, whatever it has learnt. */
const stepping = { state: 0, aside: 0 };
function stepAsideAtRandom() {
  stepping.state = (Math.imul(stepping.state, 1103515245) + 12345) >>> 0;
  const isAside = stepping.state < 2 ** 32 / 3;
  if (isAside) stepping.aside++;
  return isAside;
}

beforeAll(() => {
  // Not a spy, which would keep the arguments of every call.
  StepAside.prototype.decide = stepAsideAtRandom;
  realProcess.on('unhandledRejection', noteUnhandled);
  // The apps make many errors, and Jest maps each one's stack to its source.
  Error.stackTraceLimit = 0;
});
afterAll(() => {
  realProcess.off('unhandledRejection', noteUnhandled);
  Error.stackTraceLimit = stackTraceLimit;
});

/** Fails unless the app answers alike with and without the plugin. Says whether the plugin saved a call. */
async function compare(app, strategy) {
  const distinct = [...new Set(app.requests)];
  const plain = await play(app, distinct);
  const expected = app.requests.map((request) => plain[distinct.indexOf(request)]);
  expect({ plainHangs: plain.some(({ results }) => results.includes('hangs')), unhandled }).toEqual({
    plainHangs: false,
    unhandled: [],
  });

  const actual = await play(app, app.requests, strategy);
  const resultsOf = (answers) => answers.map(({ results }) => results);
  // `toEqual` is slow, and is needed only to show a difference.
  if (JSON.stringify(resultsOf(actual)) !== JSON.stringify(resultsOf(expected)))
    expect(resultsOf(actual)).toEqual(resultsOf(expected));
  expect(unhandled).toEqual([]);
  return actual.some(({ calls }, index) => calls < expected[index].calls);
}

it.each(strategies)(
  'gives random apps the results and the order of loads that they have without it, under %s',
  async (strategy) => {
    // A call queue saves calls by itself, so only the apps without one show that the plugin does.
    const withoutQueue = { apps: 0, merged: 0 };
    for (let run = 0; run < appsPerStrategy; run++) {
      const seed = firstSeed + run * strategies.length + (run && strategies.indexOf(strategy));
      const app = drawApp(seed);
      unhandled.length = 0;
      stepping.state = seed ** 2 % 2 ** 32;
      const hasMerged = await compare(app, strategy).catch((error) => {
        throw new Error(`The app of seed ${seed}: ${JSON.stringify(app)}\n\n${error.message}`);
      });
      if (app.queueConcurrency !== undefined) continue;
      withoutQueue.apps++;
      if (hasMerged) withoutQueue.merged++;
    }
    if (withoutQueue.apps >= 50) expect(stepping.aside > 0).toBe(strategy === 'CRITICAL_PATH');
    if (withoutQueue.apps >= 50) expect(withoutQueue.merged / withoutQueue.apps).toBeGreaterThan(0.3);
  },
  timeoutMs,
);

// Few drawn apps have this.
it.each(strategies)(
  'fails the keys of one tick together when they are on two levels, under %s',
  (strategy) => {
    const field = (...steps) => ({ steps, isBare: false, rethrows: false });
    const load = (id) => ({ do: 'load', loads: [{ loader: 'rows', id }] });
    const app = {
      loaders: [{ name: 'rows', kind: 'flat', ms: 2, cache: true, fails: 'byThrowing' }],
      fields: { upper: field(load('row')), parent: field(), lower: field(load('poison')) },
      requests: ['{ upper: one0 { text } parent: one1 { lower: one2 { text } } }'],
    };
    return compare(app, strategy);
  },
);

// In each, a resolver's second tick cannot join its first, which is held: it repeats a key, or is on another level.
describe.each([2383, 7485, 19397])('the app of seed %i', (seed) => {
  it.each(strategies)("answers one resolver's ticks in their order, under %s", (strategy) => {
    stepping.state = seed ** 2 % 2 ** 32;
    return compare(drawApp(seed), strategy);
  });
});

// Few drawn apps have this.
it.each(strategies)("spares a cache hit the failure of a merged call's own load, under %s", (strategy) => {
  stepping.state = 4636 ** 2;
  return compare(drawApp(4636), strategy);
});
