import type { BatchRow, InspectedRequest, OwnIoRow, Row, StatementRow } from '../data.js';
import { type Child, element, ms, number, plural, withAttributes } from './dom.js';
import { findingList, verdict } from './findings.js';
import { queueView } from './queue.js';

/** Places a bar on the time axis. */
type Bar = (kind: string, startMs: number, lengthMs: number) => HTMLElement;

function row(title: Child[], bars: Child[], times: string, ...notes: string[]): HTMLElement {
  return element(
    'li.row',
    element('div.name', ...title),
    withAttributes(element('div.track', ...bars), { role: 'img', 'aria-label': times, title: times }),
    element('div.notes.quiet', ...notes.map((note) => element('p', note))),
  );
}

const inOperations = (names: readonly string[]): string =>
  names.length > 0 ? ` in ${names.join(', ')}` : '';

function batchRow(batch: BatchRow, bar: Bar, totalMs: number): HTMLElement {
  const { startMs, heldMs, callMs, failedKeys } = batch;
  const unnamedSender = batch.operations.length > 0 ? 'a context factory or hook' : 'other requests';
  const calledAt = startMs + heldMs;
  const call =
    callMs === undefined ? 'still in the call when the request ended' : `${ms(callMs)} in the call`;
  const times = `${heldMs > 0 ? `Waited ${ms(heldMs)} for more keys` : 'Sent at once'}, ${call}.`;
  return row(
    [
      element('strong', batch.loader),
      ` ${plural(batch.keyCount, 'key')} `,
      failedKeys > 0 && element('span.badge', `${number(failedKeys)} failed`),
    ],
    [heldMs > 0 && bar('held', startMs, heldMs), bar('call', calledAt, callMs ?? totalMs - calledAt)],
    `From ${ms(startMs)}. ${times}`,
    `${times} ${batch.why}${(batch.callers ?? 1) > 1 ? ` The call queue made it for ${batch.callers} callers.` : ''}`,
    `From ${batch.fields.join(', ') || unnamedSender}${inOperations(batch.operations)}`,
  );
}

function ownIoRow({ field, count, spans, isNPlusOne, operations }: OwnIoRow, bar: Bar): HTMLElement {
  const busyMs = spans.reduce((sum, [start, end]) => sum + end - start, 0);
  const times = `The resolver's own I/O, outside any loader: ${plural(count, 'call')} over ${ms(busyMs)}`;
  return row(
    [element('strong', field), ` ×${number(count)} `, isNPlusOne && element('span.badge', 'N+1')],
    spans.map(([start, end]) => bar(isNPlusOne ? 'repeated' : 'own', start, end - start)),
    times,
    `${times}${inOperations(operations)}.`,
  );
}

function statementRow(
  { subject, shape, count, startMs, spans, isShared, isNPlusOne, operations }: StatementRow,
  bar: Bar,
): HTMLElement {
  const times = `${plural(count, 'statement')}${inOperations(operations)}, starting at ${ms(startMs)}.`;
  const node = row(
    [
      element('strong', subject),
      ` ×${number(count)} `,
      isNPlusOne && element('span.badge', 'N+1'),
      isShared && element('span.badge.shared', 'shared'),
    ],
    (spans.length > 0 ? spans : [[startMs, startMs] as const]).map(([start, end]) =>
      bar(isNPlusOne ? 'repeated' : 'own', start, end - start),
    ),
    times,
    `${times}${isShared ? ' A merged call sent it for several callers.' : ''}`,
  );
  node.lastElementChild?.prepend(element('code.statement', shape));
  return node;
}

function rowOf(one: Row, bar: Bar, totalMs: number): HTMLElement {
  if (one.kind === 'batch') return batchRow(one, bar, totalMs);
  return one.kind === 'statement' ? statementRow(one, bar) : ownIoRow(one, bar);
}

/** Marks at round numbers, few enough for a phone. */
function axis(totalMs: number): HTMLElement {
  const power = 10 ** Math.floor(Math.log10(totalMs / 5));
  const step = power * ([1, 2, 5].find((factor) => totalMs / (power * factor) <= 5) ?? 10);
  const marks = Array.from({ length: Math.floor((0.9 * totalMs) / step) + 1 }, (_, index) => {
    const mark = element('span', `${number(index * step, 3)}\u00a0ms`);
    mark.style.left = `${(100 * index * step) / totalMs}%`;
    return mark;
  });
  return withAttributes(element('div.axis', element('div.marks', ...marks)), { 'aria-hidden': 'true' });
}

const LEGEND = {
  held: 'Waiting for more keys',
  call: 'In the batch function',
  own: 'Statements or other I/O',
  repeated: 'N+1',
};

function waterfall({ rows, durationMs, omittedRows }: InspectedRequest): Child[] {
  if (rows.length === 0)
    return [element('p.quiet', 'This request called no loader, and was not seen to do any I/O.')];
  const totalMs = Math.max(durationMs, 0.1);
  const bar: Bar = (kind, startMs, lengthMs) => {
    const node = element(`span.bar.${kind}`);
    node.style.left = `${(100 * startMs) / totalMs}%`;
    node.style.width = `${(100 * lengthMs) / totalMs}%`;
    return node;
  };
  const keys = Object.entries(LEGEND).map(([kind, text]) =>
    element('span', element(`span.key.${kind}`), text),
  );
  return [
    element('h3', 'Over time'),
    element('p.legend.quiet', ...keys),
    axis(totalMs),
    element('ol.rows', ...rows.map((one) => rowOf(one, bar, totalMs))),
    omittedRows > 0 &&
      element(
        'p.quiet',
        `${number(omittedRows)} more calls or statements are not drawn. The totals count them.`,
      ),
  ];
}

export function titleOf({ operations, operationCount, isEvent }: InspectedRequest, most: number): string {
  const shown = operations.slice(0, most);
  const more = operationCount > shown.length ? ` and ${number(operationCount - shown.length)} more` : '';
  return `${shown.join(', ')}${more}${isEvent ? ' (event)' : ''}`;
}

export const factsOf = ({
  durationMs,
  calls,
  savedCalls,
  ownIoCalls,
  statements,
}: InspectedRequest): string =>
  [
    ms(durationMs),
    statements && plural(statements.count, 'statement'),
    plural(calls, 'loader call'),
    savedCalls > 0 && `about ${number(savedCalls)} more without merging`,
    ownIoCalls > 0 && `resolvers waited for I/O of their own ${plural(ownIoCalls, 'time')}`,
  ]
    .filter(Boolean)
    .join(' · ');

export const requestView = (request: InspectedRequest): Child[] => [
  element('h2', titleOf(request, 12)),
  element('p.quiet', factsOf(request)),
  ...verdict(
    'This request',
    request.statements?.count ?? 0,
    request.findings,
    request.statements?.isWatched ?? false,
  ),
  request.findings.length > 0 && findingList(request.findings, false),
  ...queueView([request]),
  ...waterfall(request),
];
