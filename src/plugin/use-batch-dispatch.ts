import { handleStreamOrSingleExecutionResult, type Plugin } from '@envelop/core';
import type { ExecutionArgs } from 'graphql';
import type { Observer } from '../dispatch/observer.js';
import { DISPATCHER, OBSERVER } from '../observability/events.js';
import { forgetSchema } from '../tracking/resolver-hook.js';
import { BatchedRequest, SEAT, type Seat } from './batched-request.js';
import { Operation } from './operation.js';
import { type BatchDispatchOptions, type Settings, toSettings } from './options.js';

const REQUEST = Symbol('batched request');
const PREPARED = Symbol('operation');

type Args = ExecutionArgs & { [PREPARED]?: Operation };
type ServerContext = { [REQUEST]?: BatchedRequest; [SEAT]?: Seat };

/** The hooks of Yoga that are used, typed here so that Envelop alone is enough to compile against. */
interface YogaHooks {
  onRequestParse?(payload: { serverContext: ServerContext }): {
    onRequestParseDone(payload: { requestParserResult: unknown }): void;
  };
  instrumentation?: { operation(payload: { context: ServerContext }, run: () => unknown): unknown };
}

/** Decides when loaders dispatch, across all the operations of a request. */
export function useBatchDispatch<Context = object>(options: BatchDispatchOptions<Context> = {}): Plugin {
  const settings = toSettings(options as BatchDispatchOptions);
  const prepare = ({ args, context }: { args: Args; context: object }): void => {
    args[PREPARED] = new Operation(settings, context, args);
  };

  const plugin: Plugin & { [DISPATCHER]: true } = {
    [DISPATCHER]: true,
    onPluginInit({ plugins }) {
      if (plugins.filter((other) => other && DISPATCHER in other).length > 1) {
        throw new Error('useBatchDispatch is listed twice in one server. Merge the options into one call.');
      }
      plugins.push(lastPlugin(settings));
    },
    onSchemaChange: ({ schema }) => forgetSchema(schema),
    onExecute: prepare,
    onSubscribe: prepare,
  };
  return plugin;
}

/**
 * The hooks that must run after every other plugin's, wherever the user lists this one. From here the final
 * list of operations and the final executor are in sight, and a report is added after any cache has stored
 * the result.
 */
function lastPlugin(settings: Settings): Plugin {
  const configured = settings.observers ?? [];
  const envelopHooks: Plugin = {
    onPluginInit({ plugins }) {
      const offered = plugins.flatMap((plugin) => (plugin as { [OBSERVER]?: Observer })?.[OBSERVER] ?? []);
      if (offered.length > 0) settings.observers = [...new Set([...configured, ...offered])];
    },
    onExecute({ args, executeFn, setExecuteFn }) {
      const operation = (args as Args)[PREPARED] as Operation;
      setExecuteFn((finalArgs) => operation.execute(executeFn, finalArgs));
      return operation.recorder && { onExecuteDone: (payload) => addReport(operation, payload) };
    },
    onSubscribe({ args, subscribeFn, setSubscribeFn }) {
      const operation = (args as Args)[PREPARED] as Operation;
      setSubscribeFn((finalArgs) => operation.execute(subscribeFn, finalArgs));
      return operation.recorder && { onSubscribeResult: (payload) => addReport(operation, payload) };
    },
  };
  const yogaHooks: YogaHooks = {
    onRequestParse: ({ serverContext }) => ({
      onRequestParseDone({ requestParserResult: operations }) {
        if (Array.isArray(operations)) serverContext[REQUEST] = new BatchedRequest(operations.length);
        // A resolver that calls the server again may pass its own context along, and with it its request.
        else if (serverContext[REQUEST] !== undefined) serverContext[REQUEST] = undefined;
      },
    }),
    // Unlike `onExecutionResult`, this brackets an operation even when an `onParams` hook throws.
    instrumentation: {
      operation({ context }, run) {
        const request = context[REQUEST];
        if (request === undefined) return run();
        return request.run((seat) => {
          context[SEAT] = seat;
          return run();
        });
      },
    },
  };
  return { ...envelopHooks, ...yogaHooks } as Plugin;
}

function addReport(operation: Operation, payload: Parameters<typeof handleStreamOrSingleExecutionResult>[0]) {
  return handleStreamOrSingleExecutionResult(payload, ({ result, setResult }) =>
    setResult(operation.withReport(result)),
  );
}
