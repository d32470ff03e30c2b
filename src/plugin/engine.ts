import type { Plugin } from '@envelop/core';
import { type Args, type Execute, PREPARED } from './operation.js';

const ENGINE_FUNCTIONS = new Set([
  'execute',
  'subscribe',
  'normalizedExecutor',
  'experimentalExecuteIncrementally',
]);
const ENGINE = Symbol('wrapped engine');

/** Whether Envelop's `useEngine` made it. That plugin supplies the executor that the others wrap. */
export function isEngine(plugin: Plugin): boolean {
  return (
    Boolean(plugin) &&
    !(ENGINE in plugin) &&
    Object.keys(plugin).sort().join() === 'onExecute,onParse,onSubscribe,onValidate'
  );
}

/** The same engine, whose executor runs inside `Operation.runEngine`. */
export function wrapEngine(engine: Plugin): Plugin {
  const wrapped: Plugin = {
    ...engine,
    onExecute: (payload) =>
      engine.onExecute?.({
        ...payload,
        setExecuteFn: (fn) => payload.setExecuteFn(around(payload.args, fn)),
      }),
    onSubscribe: (payload) =>
      engine.onSubscribe?.({
        ...payload,
        setSubscribeFn: (fn) => payload.setSubscribeFn(around(payload.args, fn)),
      }),
  };
  return Object.assign(wrapped, { [ENGINE]: true });
}

function around(args: Args, execute: Execute): Execute {
  // The engine's hook runs before the operation has been prepared.
  return (finalArgs) => (args[PREPARED] ? args[PREPARED].runEngine(execute, finalArgs) : execute(finalArgs));
}

/** A plugin may put an engine's own function in place without `useEngine`. Any copy of it has the same name. */
export function aroundBareEngine(args: Args, execute: Execute): Execute {
  return ENGINE_FUNCTIONS.has(execute.name) ? around(args, execute) : execute;
}
