import { handleStreamOrSingleExecutionResult, type Plugin } from '@envelop/core';
import type { Observer } from '../dispatch/observer.js';
import { ENVELOPED } from '../loaders/get-loader.js';
import { DISPATCHER, OBSERVER } from '../observability/events.js';
import { forgetSchema } from '../tracking/resolver-hook.js';
import { BatchedRequest, SEAT, type Seat } from './batched-request.js';
import { aroundBareEngine, isEngine, wrapEngine } from './engine.js';
import { type Args, Operation, PREPARED } from './operation.js';
import { type BatchDispatchOptions, type InitialContext, type Settings, toSettings } from './options.js';
import { sharedContext } from './shared-context.js';

const REQUEST = Symbol('batched request');
const LAST = Symbol('last plugin');

/** The state is kept on the request, since an app may pass one server context for many. */
type Request = { [REQUEST]?: BatchedRequest };

/** The hooks of Yoga that are used, typed here so that Envelop alone is enough to compile against. */
interface YogaHooks {
  onRequestParse?(payload: { request: Request }): {
    onRequestParseDone(payload: { requestParserResult: unknown }): void;
  };
  instrumentation?: {
    operation(payload: { request: Request; context: { [SEAT]?: Seat } }, run: () => unknown): unknown;
  };
}

/** Decides when loaders dispatch, across all the operations of a request. */
export function useBatchDispatch<
  Context = object,
  Members extends object = Record<never, never>,
  Initial = InitialContext,
>(options: BatchDispatchOptions<Context, Members, Initial> = {}): Plugin<Members> {
  const settings = toSettings(options as object);
  const contextHooks = settings.context && sharedContext(settings, settings.context);
  const prepare = ({ args, context }: { args: Args; context: object }): void => {
    args[PREPARED] = new Operation(settings, context, args);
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
      plugins.push({ ...lastPlugin(settings), ...contextHooks?.parse });
    },
    onSchemaChange: ({ schema }) => forgetSchema(schema),
    onEnveloped({ context }) {
      if (context) (context as { [ENVELOPED]?: true })[ENVELOPED] = true;
    },
    ...contextHooks?.build,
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
  const envelopHooks: Plugin = {
    onPluginInit({ plugins }) {
      const offered = plugins.flatMap((plugin) => (plugin as { [OBSERVER]?: Observer })?.[OBSERVER] ?? []);
      if (offered.length > 0) settings.observers = [...new Set([...configured, ...offered])];
      plugins.forEach((plugin, index) => {
        if (isEngine(plugin)) plugins[index] = wrapEngine(plugin);
      });
    },
    onExecute({ args, executeFn, setExecuteFn }) {
      const operation = (args as Args)[PREPARED] as Operation;
      setExecuteFn((finalArgs) => operation.execute(aroundBareEngine(args, executeFn), finalArgs));
      return operation.recorder && { onExecuteDone: (payload) => addReport(operation, payload) };
    },
    onSubscribe({ args, subscribeFn, setSubscribeFn }) {
      const operation = (args as Args)[PREPARED] as Operation;
      setSubscribeFn((finalArgs) => operation.execute(aroundBareEngine(args, subscribeFn), finalArgs));
      return operation.recorder && { onSubscribeResult: (payload) => addReport(operation, payload) };
    },
  };
  const yogaHooks: YogaHooks = {
    onRequestParse: ({ request }) => ({
      onRequestParseDone({ requestParserResult: operations }) {
        if (Array.isArray(operations)) request[REQUEST] = new BatchedRequest(operations.length);
      },
    }),
    // Unlike `onExecutionResult`, this brackets an operation even when an `onParams` hook throws.
    instrumentation: {
      operation({ request, context }, run) {
        const batched = request[REQUEST];
        if (batched === undefined) return run();
        return batched.run((seat) => {
          context[SEAT] = seat;
          return run();
        });
      },
    },
  };
  return { [LAST]: true, ...envelopHooks, ...yogaHooks } as Plugin;
}

function addReport(operation: Operation, payload: Parameters<typeof handleStreamOrSingleExecutionResult>[0]) {
  return handleStreamOrSingleExecutionResult(payload, ({ result, setResult }) =>
    setResult(operation.withReport(result)),
  );
}
