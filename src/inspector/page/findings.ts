import type { Finding } from '../../observability/findings.js';
import { type Child, element, number, plural } from './dom.js';

export const TITLES: Record<Finding['kind'], string> = {
  N_PLUS_ONE: 'N+1',
  SPLIT_BY_MAX_WAIT: 'Split by maxWaitMs',
  UNMATCHED_ROWS: 'Unmatched rows',
  UNCOORDINATED_LOADER: 'Not adopted',
  UNSHARED_LOADER: 'Not merged',
  CONTEXT_PER_OPERATION: 'Context not shared',
};

/** In the summary, `count` is the number of requests, and `statements` what they sent in all. */
export type Listed = Finding & { readonly statements?: number };

/** How many statements would go if each finding were mended. */
export const savingOf = ({ count = 1, statements }: Listed): number =>
  statements === undefined ? count - 1 : statements - count;

export const findingList = (findings: readonly Listed[], isSummary: boolean): HTMLElement =>
  element(
    'ul.findings',
    ...findings.map((finding) => {
      const { kind, message, statement, remedy, location, count = 1 } = finding;
      return element(
        'li',
        element(
          'p',
          element('span.badge', TITLES[kind]),
          ' ',
          element('strong', message),
          statement !== undefined &&
            ` ${number(savingOf(finding))} could go${isSummary && count > 1 ? ' in all' : ''}.`,
        ),
        statement !== undefined && element('code.statement', statement),
        element('p', remedy),
        element(
          'p.quiet',
          location && element('code', location),
          isSummary && `${location ? ' · ' : ''}in ${plural(count, 'request')}`,
        ),
      );
    }),
  );

/** The first thing that a view says: how many statements there were, and how many need not have been. */
export function verdict(
  who: string,
  statements: number,
  findings: readonly Listed[],
  isWatched: boolean,
): Child[] {
  const saving = findings.reduce(
    (sum, finding) => sum + (finding.statement === undefined ? 0 : savingOf(finding)),
    0,
  );
  return [
    (isWatched || statements > 0) &&
      element(
        'p.verdict',
        `${who} sent ${plural(statements, 'statement')}. `,
        saving > 0
          ? element('strong', `${number(Math.min(saving, statements))} of them could go.`)
          : !findings.some(({ kind }) => kind === 'N_PLUS_ONE') && 'None is an N+1.',
      ),
    !isWatched &&
      element(
        'p.quiet',
        'No database driver is watched, so queries are guessed from timing. To count them, call ',
        element('code', 'watchQueries(pg)'),
        '.',
      ),
  ];
}
