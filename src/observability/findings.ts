// What each finding says. The checks that gather the evidence are in `checks/`.
import type { MadeInPlace, NotAdopted, ObservedStatement } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';

/** Something that costs queries, in plain words. */
export interface Finding {
  readonly kind:
    | 'N_PLUS_ONE'
    | 'SPLIT_BY_MAX_WAIT'
    | 'UNMATCHED_ROWS'
    | 'UNCOORDINATED_LOADER'
    | 'UNSHARED_LOADER'
    | 'CONTEXT_PER_OPERATION';
  /** `Type.field`, or the name of a loader or an option. */
  readonly subject: string;
  readonly message: string;
  readonly remedy: string;
  /** `file:line:column` in your code, where that can be known. Never in `extensions`, which clients read. */
  readonly location?: string;
  /** For an N+1 of watched statements: how many were sent. All but one could go. */
  readonly count?: number;
  /** Their shape: the text with every value folded to `?`. Never in `extensions`. */
  readonly statement?: string;
}

/** Findings with the same key are one finding. */
export const keyOfFinding = ({ kind, subject, statement = '' }: Finding): string =>
  `${kind} ${subject} ${statement}`;

/** Those that would save the most statements come first. */
export const worstFirst = (a: Finding, b: Finding): number => (b.count ?? 0) - (a.count ?? 0);

export const located = (finding: Finding, location: string | undefined): Finding =>
  location === undefined ? finding : { ...finding, location };

export const describeFinding = ({ kind, message, statement, remedy, location }: Finding): string =>
  `${kind}: ${message}${statement === undefined ? '' : `\n  ${statement}`}\n  ${remedy}${location === undefined ? '' : `\n  at ${location}`}`;

const nPlusOne = (subject: string, did: string, remedy: string): Finding => ({
  kind: 'N_PLUS_ONE',
  subject,
  message: `${subject} ${did}.`,
  remedy,
});

export const ownIoPerCall = (field: string, times: number, isPerItem: boolean): Finding =>
  nPlusOne(
    field,
    isPerItem
      ? `did its own I/O once per list item, ${times} times`
      : `did its own I/O ${times} times in one request, under aliases or in several operations`,
    toLoader(field, 'that I/O'),
  );

/** A type check runs once for each value, and cannot be a `batchResolver`. */
function toLoader(field: string, what: string): string {
  const check = /\.(resolveType|isTypeOf)$/.exec(field)?.[1];
  return check === undefined
    ? `Move ${what} into a loader, or make the field a batchResolver.`
    : `Move ${what} into a loader that ${check} loads from, or fetch what tells the type along with the row.`;
}

const MERGE = 'Wrap its function once in queue.merge, from createCallQueue.';
const CAUTION =
  'It must only read, and must get any user, tenant or locale as an argument, not from a closure.';

export const ownIoPerOperation = (field: string, times: number, otherFields: number): Finding =>
  nPlusOne(
    field,
    `did its own I/O ${times} times in one request, in several operations` +
      (otherFields > 0 ? `, as did ${otherFields} more ${otherFields === 1 ? 'field' : 'fields'}` : ''),
    `If that is a look-up by key, move it into a loader. ${MERGE} The operations then share one call.`,
  );

const FOR_ALL_KEYS = {
  sql: 'send one statement for all the keys, as with WHERE id = ANY($1)',
  http: 'ask for all the keys in one request, if the service can answer that',
};

function remedyFor(subject: string, kind: ObservedStatement['kind'], statement: string): string {
  if (/^(?:insert|update|delete|put|patch)\b/i.test(statement)) return 'Write all the rows in one statement.';
  const forAll = FOR_ALL_KEYS[/^(?:GET|HEAD|POST) /.test(statement) ? 'http' : 'sql'];
  const ifWrite = statement.startsWith('POST ') ? ' If it writes, send all the rows in one request.' : '';
  const ifRead = {
    field: `${toLoader(subject, 'it')} In a loop, load all the keys before you await any.`,
    loader: `In that function, ${forAll}, and match the rows to the keys.`,
    unbatched: `Let the loader batch, and ${forAll}.`,
    hook: 'Send one statement for all the rows, or load them through a loader, all in one tick.',
  };
  return ifRead[kind] + ifWrite;
}

export function repeatedStatement(
  subject: string,
  others: readonly string[],
  kind: ObservedStatement['kind'],
  count: number,
  statement: string,
): Finding {
  const sender = kind === 'loader' || kind === 'unbatched' ? `The function of "${subject}"` : subject;
  const company =
    others.length > 0
      ? `, with ${others.slice(0, 3).join(', ')}${others.length > 3 ? ' and more' : ''},`
      : '';
  return {
    kind: 'N_PLUS_ONE',
    subject,
    message: `${sender}${company} sent the same statement ${count.toLocaleString('en')} times.`,
    remedy: remedyFor(subject, kind, statement),
    count,
    statement,
  };
}

export const dataLoaderPerCall = (field: string, times: number): Finding =>
  nPlusOne(
    field,
    `used a new DataLoader for each of ${times} calls, so their keys could not share a batch`,
    'Make the DataLoader once, in your context factory, and load from that one in the resolver.',
  );

export const madePerCall = ({ loader, kind, field }: MadeInPlace, times: number): Finding =>
  loader === undefined
    ? nPlusOne(
        field,
        `called ${kind} anew ${times} times, and each result has its own batches`,
        `Call ${kind} once, at module level, and use its result as the field's resolver.`,
      )
    : nPlusOne(
        field,
        `defined the loader "${loader}" anew ${times} times, and each instance has its own batches`,
        'Define it once, at module level, or under one name with getLoader(context, name, () => definition).',
      );

export const loadsInTurn = (caller: string, loader: string, times: number): Finding =>
  nPlusOne(
    caller,
    `awaited ${times} loads from "${loader}" one after another, and each took a call`,
    'Load the keys together, with loadMany or Promise.all. If each key comes from the value before it, fetch the ' +
      'whole chain in one query.',
  );

const STRAGGLERS: Partial<Record<BatchReason, [what: string, remedy: string]>> = {
  'maxWait:operation': [
    'an operation that had not started',
    'Speed up the context factory and the hooks before execution',
  ],
  'maxWait:batch': ['another batch', 'Speed up the slow batch function'],
  'maxWait:outsideWork': ["a resolver's own I/O", 'Move that I/O into a loader'],
};

export function splitByMaxWait(loader: string, reason: BatchReason): Finding {
  const [what, remedy] = STRAGGLERS[reason] ?? [];
  return {
    kind: 'SPLIT_BY_MAX_WAIT',
    subject: loader,
    message: `Loader "${loader}" waited maxWaitMs for ${what}, went without it, and was called again.`,
    remedy: `${remedy}, or raise maxWaitMs.`,
  };
}

export const unmatchedRows = (loader: string, rows: number): Finding => ({
  kind: 'UNMATCHED_ROWS',
  subject: loader,
  message: `Loader "${loader}" returned ${rows} ${rows === 1 ? 'row' : 'rows'} that matched no key.`,
  remedy: 'Check that keyOf reads the column that the keys refer to, and that the query filters by the keys.',
});

const forFields = (fields: ReadonlySet<string>): string =>
  fields.size > 0 ? `, for ${[...fields].join(', ')}` : '';

const TO_ADOPT: Record<NotAdopted, string> = {
  adoptIsOff: 'Set adopt: true. For another copy of the dataloader package, list its class in adopt.',
  otherCopy:
    'It comes from another copy of the dataloader package. List that class: adopt: [OtherDataLoader].',
  frozen: 'Do not freeze or seal the DataLoader.',
};

export const uncoordinated = (loader: string, fields: ReadonlySet<string>, cause: NotAdopted): Finding => ({
  kind: 'UNCOORDINATED_LOADER',
  subject: loader,
  message: `The DataLoader "${loader}" ran outside the plugin${forFields(fields)}, so nothing held its keys.`,
  remedy: TO_ADOPT[cause],
});

export const ownScheduler = (loader: string, calls: number): Finding => ({
  kind: 'UNCOORDINATED_LOADER',
  subject: loader,
  message: `The DataLoader "${loader}" has its own batchScheduleFn, so the plugin could not merge ${calls} of its calls.`,
  remedy: 'Remove its batchScheduleFn. The plugin then decides when it dispatches.',
});

export const unshared = (
  loader: string,
  copies: number,
  fields: ReadonlySet<string>,
  place: string | undefined,
): Finding => ({
  kind: 'UNSHARED_LOADER',
  subject: loader,
  message: `${copies} operations of one request each called their own copy of "${loader}"${forFields(fields)}.`,
  remedy: `${MERGE}${place === undefined ? '' : ` The function is at ${place}.`} ${CAUTION}`,
});

export const crowded = (loader: string, requests: number): Finding => ({
  kind: 'UNSHARED_LOADER',
  subject: loader,
  message: `${requests} requests each had their own call of "${loader}" in flight at once.`,
  remedy: `${MERGE} They then share a call whenever they would wait for a connection. ${CAUTION}`,
});

const NOT_SHARED = {
  params: 'it reads params, which differ between operations',
  partitionBy: 'partitionBy depends on what it returns',
};

export const contextPerOperation = (cause: keyof typeof NOT_SHARED): Finding => ({
  kind: 'CONTEXT_PER_OPERATION',
  subject: 'context',
  message: `The context option ran for each operation, because ${NOT_SHARED[cause]}.`,
  remedy:
    "Give that factory to Yoga's own context option. To share calls between operations, wrap its batch functions in queue.merge.",
});
