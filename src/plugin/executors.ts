import type { Plugin } from '@envelop/core';
import type { ExecutionArgs } from 'graphql';
import { viewOf } from '../support/view.js';
import { currentCall } from '../tracking/current-call.js';
import type { Execute, Execution } from './execution.js';
import type { Operation } from './operation.js';

/** What the `onExecute` hooks of one operation have in common, kept on its arguments. */
interface Start {
  readonly operation: Operation;
  /** Present once this plugin's own hook has run. */
  execution: Execution | undefined;
}

const START = Symbol('start');
const ORIGINAL = Symbol.for('envelop-batch-dispatch.originalPlugin');

type Started = ExecutionArgs & { [START]?: Start };

export const startOf = (args: Started): Start => args[START] as Start;

/** A plugin may put an engine's own function in place without `useEngine`. Any copy of it has the same name. */
const ENGINE_FUNCTIONS = new Set([
  'execute',
  'subscribe',
  'normalizedExecutor',
  'experimentalExecuteIncrementally',
]);
const ENGINE_HOOKS = ['onParse', 'onValidate', 'onExecute', 'onSubscribe'];
const SETTERS = { onExecute: 'setExecuteFn', onSubscribe: 'setSubscribeFn' } as const;
type HookName = keyof typeof SETTERS;
type Payload = { args: ExecutionArgs } & Record<(typeof SETTERS)[HookName], (execute: Execute) => void>;

/**
 * Has each executor that a plugin sets run inside `Execution.runExecutor`. Envelop's hooks see neither the engine's
 * final arguments nor its result before the executors around it do, so this takes the plugins' places in the list.
 */
export function wrapExecutors(plugins: Plugin[], except: Plugin): void {
  const seen = new Set<HookName>();
  plugins.forEach((listed, index) => {
    // `useEnvelop` brings along the plugins of another server's list.
    const plugin = (listed as { [ORIGINAL]?: Plugin } | undefined)?.[ORIGINAL] ?? listed;
    if (plugin === except || (!plugin?.onExecute && !plugin?.onSubscribe)) return;
    // The first plugin has no executor to call, so it must be an engine, whichever copy of Envelop made it.
    const isEngine = seen.size === 0 && 'onParse' in plugin;
    const mayBeEngine = !isEngine && ENGINE_HOOKS.every((name) => name in plugin);
    const members: Record<PropertyKey, unknown> = { __proto__: null, [ORIGINAL]: plugin };
    for (const name of ['onExecute', 'onSubscribe'] as const) {
      const hook = plugin[name] as ((payload: Payload) => unknown) | undefined;
      if (!hook) continue;
      members[name] = wrapHook(
        hook,
        SETTERS[name],
        isEngine || (mayBeEngine ? undefined : false),
        !seen.has(name),
      );
      seen.add(name);
    }
    plugins[index] = viewOf(plugin, (value, name) => members[name] ?? value);
  });
}

/**
 * Without `isEngine`, the hook shows it by what it does. One that sets an executor without a look at anything else, as
 * `useEngine` does, has no other executor to call.
 */
function wrapHook(
  hook: (payload: Payload) => unknown,
  setter: (typeof SETTERS)[HookName],
  isEngine: boolean | undefined,
  isFirst: boolean,
): (payload: Payload) => unknown {
  return (payload) => {
    const args: Started = payload.args;
    const set = payload[setter];
    // Only the first hook is sure to run in its operation's async-local state.
    if (isFirst)
      args[START] = { operation: currentCall()?.owner.operation as Operation, execution: undefined };
    const start = startOf(args);
    let hasLooked = false;
    // V8 puts a function that is written straight into a property in old space, and the request with it.
    const setWrapped = (execute: Execute): void => {
      const runsEngine = (isEngine ?? !hasLooked) || ENGINE_FUNCTIONS.has(execute.name);
      set((final) =>
        start.execution ? start.execution.runExecutor(execute, final, runsEngine) : execute(final),
      );
    };
    payload[setter] = setWrapped;
    if (isEngine !== undefined) return hook(payload);
    return hook(
      viewOf(payload, (value, name) => {
        hasLooked ||= name !== setter;
        return value;
      }),
    );
  };
}
