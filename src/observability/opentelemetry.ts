import type { Plugin } from '@envelop/core';
import {
  type Context,
  context,
  type MeterProvider,
  metrics,
  type Span,
  SpanStatusCode,
  type TracerProvider,
  trace,
} from '@opentelemetry/api';
import type { BatchRecord } from '../dispatch/observer.js';
import { anObject, checkOptions } from '../support/validate.js';
import { observerPlugin } from './events.js';

export interface BatchTelemetryOptions {
  /** @default the global tracer provider */
  tracerProvider?: TracerProvider;
  /** @default the global meter provider, as it is when the first batch ends */
  meterProvider?: MeterProvider;
}

const SCOPE = 'envelop-batch-dispatch';

/**
 * Adds one span per batch, and histograms of batch size and wait. List it beside `useBatchDispatch`.
 *
 * @example
 * ```ts
 * import { useBatchDispatch } from 'envelop-batch-dispatch';
 * import { useBatchTelemetry } from 'envelop-batch-dispatch/opentelemetry';
 *
 * const plugins = [useBatchDispatch({ adopt: true, keepCaches: true }), useBatchTelemetry()];
 * ```
 */
export function useBatchTelemetry(options: BatchTelemetryOptions = {}): Plugin {
  const checked = checkOptions('useBatchTelemetry', options, {
    tracerProvider: anObject,
    meterProvider: anObject,
  });
  const tracer = (checked.tracerProvider ?? trace).getTracer(SCOPE);
  const spans = new WeakMap<BatchRecord, Span>();
  /** A batch's span is dropped if its function turns out to call a merged one, so the link is to what lies around it. */
  const outerContexts = new WeakMap<Span, Context>();

  // Made late: unlike a tracer, a meter taken before the SDK has started stays silent for good.
  const createHistograms = () => {
    const meter = (checked.meterProvider ?? metrics).getMeter(SCOPE);
    return {
      size: meter.createHistogram('graphql.batch.size', { description: 'Keys in one batch', unit: '{key}' }),
      wait: meter.createHistogram('graphql.batch.wait', {
        description: 'Time from the first key of a batch until its function is called',
        unit: 's',
        advice: { explicitBucketBoundaries: [0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25] },
      }),
    };
  };
  let histograms: ReturnType<typeof createHistograms> | undefined;
  const labels = ({ loader, reason }: BatchRecord) => ({
    'graphql.batch.loader': loader,
    'graphql.batch.reason': reason,
  });

  return observerPlugin('useBatchTelemetry', {
    linkToCaller(): Context {
      const span = trace.getActiveSpan();
      return (span && outerContexts.get(span)) ?? context.active();
    },
    aroundBatch(batch, call) {
      if (batch.mayBeQueued) return call();
      const { queued } = batch;
      const callers = (queued?.links ?? []) as Context[];
      const linked = new Set(callers.flatMap((caller) => trace.getSpan(caller) ?? []));
      // A merged call belongs to no one request. An isolated one runs for its caller alone.
      const parent = (queued?.isIsolated && callers[0]) || context.active();
      const links = queued?.isIsolated ? [] : [...linked].map((span) => ({ context: span.spanContext() }));
      const attributes = {
        ...labels(batch),
        'graphql.batch.size': batch.keys.length,
        'graphql.batch.wave': batch.wave,
        'graphql.batch.wait_ms': batch.waitedMs,
        ...(queued && { 'graphql.batch.callers': queued.callers }),
      };
      const span = tracer.startSpan(`batch ${batch.loader}`, { attributes, links }, parent);
      if (queued === undefined) outerContexts.set(span, parent);
      spans.set(batch, span);
      return context.with(trace.setSpan(context.active(), span), call);
    },
    onBatch(batch) {
      const span = spans.get(batch);
      if ('error' in batch) {
        span?.recordException(batch.error instanceof Error ? batch.error : String(batch.error));
        span?.setStatus({ code: SpanStatusCode.ERROR });
      }
      span?.end();
      histograms ??= createHistograms();
      histograms.size.record(batch.keys.length, labels(batch));
      histograms.wait.record(batch.waitedMs / 1000, labels(batch));
    },
  });
}
