// The hooks that tell where each operation begins and ends, and that run its code in its name.
import { isAsyncIterable, type Plugin } from '@envelop/core';
import { Kind } from 'graphql';
import { findOperation } from '../definitions/get-loader.js';
import { currentCall } from '../tracking/current-call.js';
import { BatchedRequest } from './batched-request.js';
import { attachLoaders } from './loaders-option.js';
import { type Context, Operation } from './operation.js';
import type { Settings } from './options.js';
import { JOIN, type Joinable } from './run-batch.js';

/** What Envelop gives the instrumentation. It is the same object for all that one `getEnveloped` returns. */
interface Payload {
  readonly context: Joinable;
}

type Run = () => void;
const PAYLOAD = Symbol('operation');

const running = (): Operation | undefined => currentCall()?.owner.operation as Operation | undefined;

/** A caller may build a context and then never execute, which no hook tells. Its dropping the means to execute does. */
const abandoned =
  globalThis.FinalizationRegistry &&
  new FinalizationRegistry((operation: Operation) => operation.endUnlessRetained());

/** Whether its `onExecute` hooks are yet to run. */
const isWaiting = (operation: Operation): boolean => operation.fields === undefined && !operation.hasEnded;

/** Envelop's hooks. Where nothing else retains an operation, it ends with its execution, or with what prevents that. */
export function envelopLifetime(settings: Settings): Plugin {
  function operationFor(payload: Payload & { [PAYLOAD]?: Operation }): Operation {
    const { context } = payload;
    const known = payload[PAYLOAD];
    if (known !== undefined && isWaiting(known)) return known;
    const found = findOperation(context) as Operation | undefined;
    const isBegun = found?.settings === settings && found.isRetained && isWaiting(found);
    payload[PAYLOAD] =
      (isBegun ? found : context[JOIN]?.(settings, context)) ?? new Operation(settings, context);
    return payload[PAYLOAD];
  }
  const step = (payload: Payload, run: Run): void => operationFor(payload).run(run);
  const lastStep = (payload: Payload, run: Run): unknown => operationFor(payload).runToEnd(run);
  function buildContext(payload: Payload, run: Run): void {
    const operation = operationFor(payload);
    operation.useContext(payload.context);
    const { context, owner } = operation;
    if (settings.disposes && !operation.isRetained) abandoned?.register(payload, operation);
    if (settings.hasEarlyLoaders && settings.loadersFor && !operation.sharesContext)
      attachLoaders(context, settings.loadersFor(operation.partition, owner, context));
    operation.run(run);
  }

  return {
    onPluginInit({ registerContextErrorHandler }) {
      registerContextErrorHandler(({ context }) =>
        (findOperation(context) as Operation)?.endUnlessRetained(),
      );
    },
    onParse: () => afterParse,
    onValidate: () => afterValidate,
    instrumentation: {
      init: step,
      parse: step,
      validate: step,
      context: buildContext,
      execute: lastStep,
      subscribe: lastStep,
    } as Plugin['instrumentation'],
  };
}

function afterParse({ result }: { result: { kind?: unknown } | Error | null }): void {
  if (result instanceof Error) running()?.endUnlessRetained();
  else if (result?.kind === Kind.DOCUMENT) running()?.noteDocument(result as never);
}

/** The usual set-up of `graphql-ws` builds the context before it validates. */
function afterValidate({ result }: { result: readonly unknown[] }): void {
  if (result.length > 0) running()?.endUnlessRetained();
}

/** The hooks of Yoga that are used, typed here so that Envelop alone is enough to compile against. */
export interface YogaHooks {
  onRequestParse(payload: { request: Request }): {
    onRequestParseDone(payload: { requestParserResult: unknown }): void;
  };
  operation(payload: { request: Request; context: Context }, run: () => unknown): unknown;
  onResultProcess(payload: { request: Request; result: unknown; resultProcessor?: unknown }): void;
}

/** Yoga's hooks, which group the operations of an HTTP request and begin each before its `onParams` hooks. */
export function yogaLifetime(settings: Settings): YogaHooks {
  // Kept on the request, since an app may pass one server context for many.
  const STATE = Symbol('request');
  type State = { readonly batched: BatchedRequest | undefined; readonly operations: Operation[] };
  const holderOf = (request: Request) => request as Request & { [STATE]?: State | undefined };

  return {
    onRequestParse: ({ request }) => ({
      onRequestParseDone({ requestParserResult: parsed }) {
        const isBatched = Array.isArray(parsed) && parsed.length > 1;
        const batched = isBatched ? new BatchedRequest(settings, request.signal, parsed.length) : undefined;
        holderOf(request)[STATE] = { batched, operations: [] };
      },
    }),
    // Unlike `onExecutionResult`, this brackets an operation even when an `onParams` hook throws.
    operation({ request, context }, run) {
      const state = holderOf(request)[STATE];
      const operation = new Operation(settings, context, state?.batched, request.signal);
      state?.operations.push(operation);
      return operation.runToEnd(run);
    },
    // Yoga neither reads nor closes a stream that the client does not accept, or that is one of several results.
    onResultProcess({ request, result, resultProcessor }) {
      const state = holderOf(request)[STATE];
      holderOf(request)[STATE] = undefined;
      if (resultProcessor !== undefined && isAsyncIterable(result)) return;
      for (const operation of state?.operations ?? []) operation.closeStream?.();
    },
  };
}
