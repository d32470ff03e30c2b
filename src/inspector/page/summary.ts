import type { InspectorData } from '../data.js';
import { type Child, element, ms, number, plural, withAttributes } from './dom.js';
import { findingList, verdict } from './findings.js';
import { queueView } from './queue.js';

function loaderTable(loaders: InspectorData['summary']['loaders']): HTMLElement {
  const head = ['Loader', 'Calls', 'Keys per call', 'Wait for more keys, per call'].map((title) =>
    element('th', title),
  );
  const rows = loaders.map(({ loader, calls, keysPerCall, heldMs }) =>
    element(
      'tr',
      withAttributes(element('th', loader), { scope: 'row' }),
      ...[number(calls), number(keysPerCall, 1), ms(heldMs / Math.max(1, calls))].map((cell) =>
        element('td', cell),
      ),
    ),
  );
  return element('table', element('thead', element('tr', ...head)), element('tbody', ...rows));
}

export function summaryView({ requests, summary: { loaders, findings } }: InspectorData): Child[] {
  const total = (key: 'calls' | 'savedCalls'): number =>
    requests.reduce((sum, request) => sum + request[key], 0);
  const countedTwice = requests
    .flatMap((request) => request.loaders)
    .reduce((sum, { callsCountedElsewhere = 0 }) => sum + callsCountedElsewhere, 0);
  const sent = requests.flatMap(({ statements }) => statements ?? []);
  const saved = total('savedCalls') + countedTwice;
  return [
    element('h2', `Summary of ${plural(requests.length, 'request')}`),
    ...verdict(
      requests.length === 1 ? 'It' : 'They',
      sent.reduce((sum, { count, countedElsewhere }) => sum + count - countedElsewhere, 0),
      findings,
      sent.some(({ isWatched }) => isWatched),
    ),
    element('h3', 'Findings'),
    findings.length > 0 ? findingList(findings, true) : element('p.quiet', 'None.'),
    ...queueView(requests),
    element('h3', 'Loaders'),
    element(
      'p',
      `Loaders made ${plural(total('calls') - countedTwice, 'call')}.${saved > 0 ? ` Merging saved about ${number(saved)} more.` : ''}`,
    ),
    loaders.length > 0
      ? loaderTable(loaders)
      : element('p.quiet', 'No loader was called. Your own DataLoaders count here only under adopt: true.'),
  ];
}

export const emptyView = (endpoint: string): Child[] => [
  element('h2', 'No requests yet'),
  element(
    'p',
    'Use your app, or run a query in ',
    withAttributes(element('a', 'GraphiQL'), { href: endpoint, target: '_blank' }),
    '. Each request to ',
    element('code', endpoint),
    ' appears here by itself, with its batches and any N+1.',
  ),
  element('p', 'To count the statements that reach your database, call watchQueries with your driver.'),
];
