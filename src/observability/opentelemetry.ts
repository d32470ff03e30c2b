import type { Plugin } from '@envelop/core';
import {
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

/** Adds one span per batch, and histograms of batch size and wait. List it beside `useBatchDispatch`. */
export function useBatchTelemetry(options: BatchTelemetryOptions = {}): Plugin {
  const checked = checkOptions('useBatchTelemetry', options, {
    tracerProvider: anObject,
    meterProvider: anObject,
  });
  const tracer = (checked.tracerProvider ?? trace).getTracer(SCOPE);
  const spans = new WeakMap<BatchRecord, Span>();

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
    aroundBatch(batch, call) {
      const attributes = {
        ...labels(batch),
        'graphql.batch.size': batch.keys.length,
        'graphql.batch.wave': batch.wave,
        'graphql.batch.wait_ms': batch.waitedMs,
      };
      const span = tracer.startSpan(`batch ${batch.loader}`, { attributes });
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
