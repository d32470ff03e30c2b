import { context, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { batchLoader } from 'envelop-batch-dispatch';
import { useBatchTelemetry } from 'envelop-batch-dispatch/opentelemetry';
import { io } from '../support/io.js';
import { strategies } from '../support/server.js';
import { space } from '../support/space.js';

beforeAll(() => context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => context.disable());

describe.each(strategies)('%s', (strategy) => {
  async function traced(fetch) {
    const spans = new InMemorySpanExporter();
    const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] });
    const measurements = new InMemoryMetricExporter(1);
    const meterProvider = new MeterProvider({
      readers: [new PeriodicExportingMetricReader({ exporter: measurements })],
    });
    const tracer = tracerProvider.getTracer('app');
    const { post } = space({
      strategy,
      after: [useBatchTelemetry({ tracerProvider, meterProvider })],
      extraLoaders: { missions: batchLoader((ids) => fetch(ids, tracer)) },
    });
    await tracer.startActiveSpan('request', (span) =>
      post(['{ crew(size: 5000) { missions { id } } }', '{ crew(size: 2) { missions { id } } }']).finally(
        () => span.end(),
      ),
    );
    await Promise.all([tracerProvider.forceFlush(), meterProvider.shutdown()]);
    return { spans: spans.getFinishedSpans(), metrics: measurements.getMetrics()[0].scopeMetrics[0].metrics };
  }

  test("a list of 5,000 makes one span, between the request's and the database's", async () => {
    const { spans, metrics } = await traced(async (ids, tracer) => {
      await io();
      tracer.startSpan('SELECT').end();
      return ids.map(() => []);
    });
    expect(spans.map(({ name }) => name)).toEqual(['SELECT', 'batch missions', 'request']);
    const [select, batch, request] = spans;
    expect(select.parentSpanContext.spanId).toBe(batch.spanContext().spanId);
    expect(batch.parentSpanContext.spanId).toBe(request.spanContext().spanId);
    expect(batch.attributes).toMatchObject({
      'graphql.batch.loader': 'missions',
      'graphql.batch.size': 5000,
    });
    expect(
      metrics.map(({ descriptor, dataPoints: [{ value }] }) => [descriptor.name, value.count, value.sum]),
    ).toEqual([
      ['graphql.batch.size', 1, 5000],
      ['graphql.batch.wait', 1, batch.attributes['graphql.batch.wait_ms'] / 1000],
    ]);
  });

  test('a batch that throws ends its span with the error', async () => {
    const { spans } = await traced(() => {
      throw new Error('down');
    });
    expect(spans[0]).toMatchObject({
      name: 'batch missions',
      status: { code: SpanStatusCode.ERROR },
      events: [{ attributes: { 'exception.message': 'down' } }],
    });
  });
});
