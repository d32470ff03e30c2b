import { type Finding, keyOfFinding } from '../observability/findings.js';
import type { InspectedRequest, InspectorData, LoaderTotals } from './data.js';

/** A client chooses its operations' names. No message of the plugin's own is this long. */
const LONGEST_TEXT = 500;

function trim(_name: string, value: unknown): unknown {
  if (typeof value === 'number') return Math.round(value * 100) / 100;
  return typeof value === 'string' && value.length > LONGEST_TEXT
    ? `${value.slice(0, LONGEST_TEXT)}…`
    : value;
}

/** The most recent requests of one server. */
export class History {
  /** As JSON. A name that was cut out of a document would otherwise keep the document's whole text alive. */
  readonly #requests: string[] = [];
  #lastId = 0;

  constructor(private readonly keep: number) {}

  /** Changes whenever a request is added. */
  get lastId(): number {
    return this.#lastId;
  }

  add(request: Omit<InspectedRequest, 'id' | 'at'>): void {
    this.#requests.push(
      JSON.stringify({ id: ++this.#lastId, at: new Date().toISOString(), ...request }, trim),
    );
    if (this.#requests.length > this.keep) this.#requests.shift();
  }

  toJson(): string {
    const requests = this.#requests.map((text) => JSON.parse(text) as InspectedRequest).reverse();
    const summary = { loaders: loadersOf(requests), findings: findingsOf(requests) };
    return JSON.stringify({ requests, summary } satisfies InspectorData, trim);
  }
}

function loadersOf(requests: readonly InspectedRequest[]): InspectorData['summary']['loaders'] {
  const byName = new Map<string, LoaderTotals>();
  for (const { loader, calls, callsCountedElsewhere = 0, keys, heldMs } of requests.flatMap(
    ({ loaders }) => loaders,
  )) {
    const totals = byName.get(loader) ?? { loader, calls: 0, keys: 0, heldMs: 0 };
    totals.calls += calls - callsCountedElsewhere;
    totals.keys += keys;
    totals.heldMs += heldMs * (1 - callsCountedElsewhere / calls);
    byName.set(loader, totals);
  }
  return [...byName.values()]
    .map((totals) => ({ ...totals, keysPerCall: totals.keys / Math.max(1, totals.calls) }))
    .sort((a, b) => b.calls - a.calls);
}

function findingsOf(requests: readonly InspectedRequest[]): InspectorData['summary']['findings'] {
  const byKey = new Map<string, Finding & { count: number; statements?: number }>();
  for (const finding of requests.flatMap(({ findings }) => findings)) {
    const newest: Finding & { count: number; statements?: number } = byKey.get(keyOfFinding(finding)) ?? {
      ...finding,
      count: 0,
    };
    newest.count++;
    if (finding.count !== undefined) newest.statements = (newest.statements ?? 0) + finding.count;
    byKey.set(keyOfFinding(finding), newest);
  }
  const saves = ({ count, statements = count }: { count: number; statements?: number }): number =>
    statements - count;
  return [...byKey.values()].sort((a, b) => saves(b) - saves(a) || b.count - a.count);
}
