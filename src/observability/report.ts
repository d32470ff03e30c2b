import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, ObservedLoader, Observer } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';
import { Diagnosis } from './diagnosis.js';
import type { Finding } from './findings.js';

interface LoaderCounts {
  loads: number;
  cacheHits: number;
  batches: number;
  keys: number;
  /** Keys that failed. */
  errors: number;
}

interface Wave {
  readonly wave: number;
  readonly reason: BatchReason;
  /** Since the request's first operation reached the plugin. */
  readonly startMs: number;
  readonly batches: { loader: string; keyCount: number; waitedMs: number; durationMs: number }[];
}

/** What `extensions.batching` holds: counts and times, never keys or values. */
export interface BatchingReport {
  loaders: Record<string, LoaderCounts>;
  waves: Wave[];
  findings: Finding[];
}

const round = (ms: number): number => Math.round(ms * 100) / 100;

/** A coordinator's one recorder. It listens from the first time that it is asked for. */
export function recorderOf(coordinator: Coordinator): Recorder {
  const { observers = [] } = coordinator;
  const recorder = observers.find((observer) => observer instanceof Recorder) ?? new Recorder();
  if (!observers.includes(recorder)) coordinator.observe([recorder, ...recorder.diagnosis.checks]);
  return recorder;
}

/** Gathers the report of one coordinator. */
export class Recorder implements Observer {
  readonly diagnosis = new Diagnosis();
  readonly #loaders = new Map<string, LoaderCounts>();
  readonly #waves = new Map<number, Wave>();
  #startedAt = performance.now();
  #report: BatchingReport = { loaders: {}, waves: [], findings: [] };

  onLoad({ name }: ObservedLoader, isCacheHit: boolean): void {
    const counts = this.#countsOf(name);
    counts.loads++;
    if (isCacheHit) counts.cacheHits++;
  }

  onBatch(batch: BatchRecord): void {
    const { loader, keys, wave, reason } = batch;
    const counts = this.#countsOf(loader);
    counts.batches++;
    counts.keys += keys.length;
    counts.errors += batch.failedKeys;

    const startMs = round(batch.startedAt - this.#startedAt);
    const entry = this.#waves.get(wave) ?? { wave, reason, startMs, batches: [] };
    const times = { waitedMs: round(batch.waitedMs), durationMs: round(batch.durationMs) };
    entry.batches.push({ loader, keyCount: keys.length, ...times });
    this.#waves.set(wave, entry);
  }

  /** Always the same object, brought up to date: an operation that ended early still shows the whole request. */
  report(): BatchingReport {
    return Object.assign(this.#report, {
      loaders: Object.fromEntries([...this.#loaders].map(([name, counts]) => [name, { ...counts }])),
      waves: [...this.#waves.values()].sort((a, b) => a.wave - b.wave),
      findings: this.diagnosis.findings(),
    });
  }

  /** Starts a new report, for the next event of a subscription. */
  restart(): void {
    for (const log of [this.#loaders, this.#waves, this.diagnosis]) log.clear();
    this.#startedAt = performance.now();
    this.#report = { loaders: {}, waves: [], findings: [] };
  }

  #countsOf(loader: string): LoaderCounts {
    const counts = this.#loaders.get(loader) ?? { loads: 0, cacheHits: 0, batches: 0, keys: 0, errors: 0 };
    this.#loaders.set(loader, counts);
    return counts;
  }
}
