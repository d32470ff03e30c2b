import { handleStreamOrSingleExecutionResult, type Plugin } from '@envelop/core';
import DataLoader from 'dataloader';
import type { ExecutionArgs } from 'graphql';
import { watchClassOf } from '../adoption/adopt.js';
import { findOperation } from '../definitions/get-loader.js';
import type { Observer } from '../dispatch/observer.js';
import { hostCallQueues } from '../loaders/queue-host.js';
import { DISPATCHER, OBSERVER } from '../observability/events.js';
import { forgetSchema } from '../tracking/resolver-hook.js';
import { Execution } from './execution.js';
import { startOf, wrapExecutors } from './executors.js';
import { envelopLifetime, yogaLifetime } from './lifetime.js';
import type { Operation } from './operation.js';
import { type BatchDispatchOptions, type InitialContext, type Settings, toSettings } from './options.js';

const LAST = Symbol.for('envelop-batch-dispatch.lastPlugin');

/**
 * Decides when loaders dispatch, across all the operations of a request.
 *
 * @example
 * ```ts
 * import { useBatchDispatch } from 'envelop-batch-dispatch';
 * import { createYoga } from 'graphql-yoga';
 *
 * const yoga = createYoga({
 *   schema,
 *   plugins: [useBatchDispatch({ strategy: 'CRITICAL_PATH', adopt: true, keepCaches: true })],
 * });
 * ```
 */
export function useBatchDispatch<
  Context = object,
  Members extends object = Record<never, never>,
  Initial = InitialContext,
>(options: BatchDispatchOptions<Context, Members, Initial> = {}): Plugin<Members> {
  const settings = toSettings(options as object);
  const { buildContext } = settings.lending;
  hostCallQueues();
  const prepare = ({ args, context }: { args: ExecutionArgs; context: object }): void => {
    const start = startOf(args);
    start.execution = new Execution(start.operation, context, args);
  };

  const plugin: Plugin & { [DISPATCHER]: true } = {
    [DISPATCHER]: true,
    onPluginInit({ plugins }) {
      if (plugins.filter((other) => other && DISPATCHER in other).length > 1) {
        throw new Error('useBatchDispatch is listed twice in one server. Merge the options into one call.');
      }
      // `useEnvelop` brings along the one that was added to another server's list.
      const stale = plugins.findIndex((other) => other && LAST in other);
      if (stale !== -1) plugins.splice(stale, 1);
      plugins.push(lastPlugin(settings));
    },
    onSchemaChange: ({ schema }) => forgetSchema(schema),
    onContextBuilding:
      buildContext &&
      (({ context }) => buildContext(findOperation(context) as Operation, context) as undefined),
    onExecute: prepare,
    onSubscribe: prepare,
  };
  return plugin as Plugin<never> as Plugin<Members>;
}

/**
 * The hooks that must run after every other plugin's, wherever the user lists this one. From here the final
 * list of operations and the final executor are in sight, and a report is added after any cache has stored
 * the result.
 */
function lastPlugin(settings: Settings): Plugin {
  const configured = settings.observers ?? [];
  const envelop = envelopLifetime(settings);
  const { operation, ...yoga } = yogaLifetime(settings);
  const hooks: Plugin = {
    onPluginInit(payload) {
      const { plugins } = payload;
      const offered = plugins.flatMap((plugin) => (plugin as { [OBSERVER]?: Observer })?.[OBSERVER] ?? []);
      if (offered.length > 0) settings.observers = [...new Set([...configured, ...offered])];
      // Findings name the DataLoaders that nothing coordinates.
      if (offered.some(({ forRequest }) => forRequest)) watchClassOf(DataLoader.prototype);
      wrapExecutors(plugins, last);
      envelop.onPluginInit?.(payload);
    },
    onExecute({ args, executeFn, setExecuteFn }) {
      const execution = startOf(args).execution as Execution;
      setExecuteFn((finalArgs) => execution.execute(executeFn, finalArgs));
      return execution.recorder && { onExecuteDone: (payload) => addReport(execution, payload) };
    },
    onSubscribe({ args, subscribeFn, setSubscribeFn }) {
      const execution = startOf(args).execution as Execution;
      setSubscribeFn((finalArgs) => execution.execute(subscribeFn, finalArgs));
      return execution.recorder && { onSubscribeResult: (payload) => addReport(execution, payload) };
    },
  };
  const instrumentation = { ...envelop.instrumentation, operation };
  const last = { [LAST]: true, ...envelop, ...yoga, ...hooks, instrumentation } as Plugin;
  return last;
}

function addReport(execution: Execution, payload: Parameters<typeof handleStreamOrSingleExecutionResult>[0]) {
  return handleStreamOrSingleExecutionResult(payload, ({ result, setResult }) =>
    setResult(execution.withReport(result)),
  );
}
