import type { Plugin } from '@envelop/core';
import type { Observer } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';
import { Diagnosis } from '../observability/diagnosis.js';
import { observerPlugin } from '../observability/events.js';
import { describeFinding, type Finding, keyOfFinding } from '../observability/findings.js';
import { type IgnoredFindings, ignoreRule, unlessIgnored } from '../observability/ignore.js';
import { Locator } from '../observability/locator.js';
import { watchFetch } from '../statements/fetch.js';
import { check, checkOptions } from '../support/validate.js';

export interface RecordedBatch {
  readonly loader: string;
  readonly keys: readonly unknown[];
  readonly wave: number;
  readonly reason: BatchReason;
}

export interface RecordBatchesOptions {
  /** Findings to leave out of `findings` and `assertNoFindings`. */
  ignore?: IgnoredFindings;
}

export interface BatchRecorder {
  /** List this beside `useBatchDispatch`. */
  readonly plugin: Plugin;
  /** In the order they were sent. */
  readonly batches: readonly RecordedBatch[];
  /** Those of the requests that have ended, each kind and subject once. */
  readonly findings: readonly Finding[];
  /** How many statements its requests have sent: those of watched drivers, of `noteQuery` and of `fetch`. */
  readonly statementCount: number;
  /** The keys of each batch of one loader. */
  keysOf(loader: string): (readonly unknown[])[];
  /** Throws, listing the batches, if there were more than `calls`: in all, or of one loader. */
  assertAtMost(calls: number, loader?: string): void;
  /** Throws, listing the findings, if there are any. Unlike `assertAtMost`, it sees queries that use no loader. */
  assertNoFindings(): void;
  reset(): void;
}

/**
 * Records the batches of a server's requests, for a test to assert on.
 *
 * @example
 * ```ts
 * import { useBatchDispatch } from 'envelop-batch-dispatch';
 * import { recordBatches } from 'envelop-batch-dispatch/testing';
 * import { createYoga } from 'graphql-yoga';
 *
 * const recorder = recordBatches();
 * const yoga = createYoga({ schema, plugins: [useBatchDispatch({ adopt: true }), recorder.plugin] });
 * await yoga.fetch('http://localhost/graphql?query={users{posts{title}}}');
 * recorder.assertNoFindings();
 * ```
 */
export function recordBatches(options: RecordBatchesOptions = {}): BatchRecorder {
  const stays = unlessIgnored(
    'recordBatches',
    checkOptions('recordBatches', options, { ignore: ignoreRule }).ignore,
  );
  let statementCount = 0;
  const batches: RecordedBatch[] = [];
  const recorded = new WeakMap<object, RecordedBatch>();
  const of = (name: string): RecordedBatch[] => batches.filter(({ loader }) => loader === name);
  const list = (): string =>
    batches
      .map(({ wave, loader, keys, reason }) => `\n  wave ${wave}: ${loader}, ${keys.length} keys (${reason})`)
      .join('');
  const findings: Finding[] = [];
  watchFetch();
  const locator = new Locator();
  function forRequest(): Observer[] {
    watchFetch();
    const diagnosis = new Diagnosis(locator);
    const onEnd = (): void => {
      const known = new Set(findings.map(keyOfFinding));
      findings.push(
        ...diagnosis.findings().filter((finding) => !known.has(keyOfFinding(finding)) && stays(finding)),
      );
      diagnosis.clear();
    };
    return [locator.observer(), ...diagnosis.checks, { onEnd }];
  }
  return {
    batches,
    findings,
    get statementCount() {
      return statementCount;
    },
    plugin: observerPlugin('recordBatches', {
      forRequest,
      onStatement({ isFirst }) {
        if (isFirst) statementCount++;
      },
      aroundBatch(record, call) {
        const { loader, keys, wave, reason } = record;
        const batch = { loader, keys, wave, reason };
        recorded.set(record, batch);
        batches.push(batch);
        return call();
      },
      onBatchQueued(record) {
        const index = batches.lastIndexOf(recorded.get(record) as RecordedBatch);
        if (index !== -1) batches.splice(index, 1);
      },
    }),
    keysOf: (loader) => of(loader).map(({ keys }) => keys),
    assertAtMost(calls, loader) {
      check('assertAtMost', 'the first argument', calls, {
        expected: 'a whole number',
        test: Number.isInteger,
      });
      const count = (loader === undefined ? batches : of(loader)).length;
      // A misspelt name would otherwise pass for ever.
      if (loader !== undefined && count === 0 && calls > 0) {
        throw new Error(`No batch of a loader named "${loader}" was recorded.${list()}`);
      }
      if (count <= calls) return;
      const subject = loader === undefined ? 'batches' : `batches of "${loader}"`;
      throw new Error(`Expected at most ${calls} ${subject}, but there were ${count}:${list()}`);
    },
    assertNoFindings() {
      if (findings.length === 0) return;
      const listed = findings.map(describeFinding).join('\n');
      throw new Error(
        `Expected no findings, but there ${findings.length === 1 ? 'was 1' : `were ${findings.length}`}:\n${listed}`,
      );
    },
    reset() {
      batches.length = findings.length = statementCount = 0;
    },
  };
}
