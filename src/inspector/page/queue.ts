import type { BatchRow, InspectedRequest } from '../data.js';
import { type Child, element, ms, number, plural } from './dom.js';

/** What the call queue did for these requests. Nothing, if none of their calls went through one. */
export function queueView(requests: readonly InspectedRequest[]): Child[] {
  const calls = requests
    .flatMap(({ rows }) => rows)
    .filter(
      (row): row is BatchRow => row.kind === 'batch' && (requests.length === 1 || !row.isCountedElsewhere),
    )
    .flatMap(({ queue, callers = 1 }) => (queue ? { ...queue, callers } : []));
  const [fullest] = calls.toSorted((a, b) => b.slotsInUse / b.slots - a.slotsInUse / a.slots);
  if (fullest === undefined) return [];
  const mean = (key: 'waitedMs' | 'callers'): number =>
    calls.reduce((sum, call) => sum + call[key], 0) / calls.length;
  const most = (key: 'waitedMs' | 'callers'): number =>
    calls.reduce((max, call) => Math.max(max, call[key]), 0);
  return [
    element('h3', 'The call queue'),
    element(
      'p.queue',
      `It made ${plural(calls.length, 'call')}. Most slots in use: ${number(fullest.slotsInUse)}` +
        `${fullest.slots ? ` of ${number(fullest.slots)}` : ''}. ` +
        `A call waited ${ms(mean('waitedMs'))} on average, and ${ms(most('waitedMs'))} at most. ` +
        `It served up to ${plural(most('callers'), 'caller')}, and ${number(mean('callers'), 1)} on average.`,
    ),
  ];
}
