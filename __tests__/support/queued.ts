import { createCallQueue } from 'envelop-batch-dispatch';
import { io } from './io.js';
import { servers } from './plain.js';

/** The plugin's options in the README's set-up, apart from the strategy. */
export const README = { adopt: true, keepCaches: true, share: undefined };

/**
 * Gives `both`, which runs one app without the package and then in the README's set-up, and expects the same of both.
 * `makeApp` gets `merge`, which for the plain app does nothing, and `script` gets the server and the app.
 */
export function comparison(strategy, place = 'last') {
  const { serve, plain } = servers(strategy, place);
  async function both(makeApp, script, options) {
    const plainApp = makeApp((fn) => fn);
    const expected = await script(plain(plainApp), plainApp);
    const app = makeApp(createCallQueue().merge);
    expect(await script(serve({ ...app, options: { ...README, ...options } }), app)).toEqual(expected);
    return expected;
  }
  return { both, plain, serve: (app) => serve({ ...app, options: { ...README, ...app.options } }) };
}

/** A batch function that logs its calls. */
export function logged(rowOf = (id) => ({ id }), turns = 2) {
  const calls = [];
  async function fetchRows(ids, ...args) {
    calls.push([...ids]);
    await io(turns);
    return ids.map((id) => rowOf(id, ...args));
  }
  return { calls, fetchRows };
}
