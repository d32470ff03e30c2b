import type { Finding } from '../../observability/findings.js';
import { element, plural } from './dom.js';

export const TITLES: Record<Finding['kind'], string> = {
  N_PLUS_ONE: 'N+1',
  SPLIT_BY_MAX_WAIT: 'Split by maxWaitMs',
  UNMATCHED_ROWS: 'Unmatched rows',
  UNCOORDINATED_LOADER: 'Not adopted',
  UNSHARED_LOADER: 'Not shared',
  CONTEXT_PER_OPERATION: 'Context not shared',
};

export const findingList = (findings: readonly (Finding & { count?: number })[]): HTMLElement =>
  element(
    'ul.findings',
    ...findings.map(({ kind, message, remedy, location, count }) =>
      element(
        'li',
        element('p', element('span.badge', TITLES[kind]), ' ', element('strong', message)),
        element('p', remedy),
        element(
          'p.quiet',
          location && element('code', location),
          count !== undefined && `${location ? ' · ' : ''}in ${plural(count, 'request')}`,
        ),
      ),
    ),
  );
