import type { BatchReason } from '../dispatch/work.js';

/** Something that costs queries, in plain words. */
export interface Finding {
  readonly kind:
    | 'N_PLUS_ONE'
    | 'SPLIT_BY_MAX_WAIT'
    | 'UNMATCHED_ROWS'
    | 'UNCOORDINATED_LOADER'
    | 'CONTEXT_PER_OPERATION';
  /** `Type.field`, or the name of a loader or an option. */
  readonly subject: string;
  readonly message: string;
  readonly remedy: string;
}

/** A field's own I/O under a list: how many items did some, and how many separate answers woke them. */
export interface OwnIo {
  readonly items: Set<unknown>;
  readonly turns: Set<number>;
}

export function nPlusOne(field: string, { items, turns }: OwnIo): Finding[] {
  // Items that share one promise wake together, and that is one call, however many they are.
  if (turns.size < Math.max(2, items.size / 4)) return [];
  return [
    {
      kind: 'N_PLUS_ONE',
      subject: field,
      message: `${field} did its own I/O once per list item, ${items.size} times.`,
      remedy: 'Move that I/O into a loader, or make the field a batchResolver.',
    },
  ];
}

const STRAGGLERS: Partial<Record<BatchReason, [what: string, remedy: string]>> = {
  'maxWait:operation': [
    'an operation that had not started',
    'Speed up the context factory and the hooks before execution',
  ],
  'maxWait:batch': ['another batch', 'Speed up the slow batch function'],
  'maxWait:outsideWork': ["a resolver's own I/O", 'Move that I/O into a loader'],
};

export function splitByMaxWait(loader: string, reason: BatchReason): Finding[] {
  const straggler = STRAGGLERS[reason];
  if (straggler === undefined) return [];
  return [
    {
      kind: 'SPLIT_BY_MAX_WAIT',
      subject: loader,
      message: `Loader "${loader}" waited maxWaitMs for ${straggler[0]}, went without it, and was called again.`,
      remedy: `${straggler[1]}, or raise maxWaitMs.`,
    },
  ];
}

export function unmatchedRows(loader: string, rows: number): Finding[] {
  if (rows === 0) return [];
  return [
    {
      kind: 'UNMATCHED_ROWS',
      subject: loader,
      message: `Loader "${loader}" returned ${rows} ${rows === 1 ? 'row' : 'rows'} that matched no key.`,
      remedy:
        'Check that keyOf reads the column that the keys refer to, and that the query filters by the keys.',
    },
  ];
}

export function uncoordinated(loader: string, fields: ReadonlySet<string>): Finding {
  const from = fields.size > 0 ? `, for ${[...fields].join(', ')}` : '';
  return {
    kind: 'UNCOORDINATED_LOADER',
    subject: loader,
    message: `The DataLoader "${loader}" ran outside the plugin${from}, so nothing held its keys.`,
    remedy: 'Set adopt: true. For another copy of the dataloader package, list its class in adopt.',
  };
}

const NOT_SHARED = {
  params: 'it reads params, which differ between operations',
  partitionBy: 'partitionBy depends on what it returns',
};

export function contextPerOperation(cause: keyof typeof NOT_SHARED): Finding {
  return {
    kind: 'CONTEXT_PER_OPERATION',
    subject: 'context',
    message: `The context option ran for each operation, because ${NOT_SHARED[cause]}.`,
    remedy: "Give that factory to Yoga's own context option, and name its loaders in share.",
  };
}

/** The definitions with one function's text that one position of a field has made. */
export interface InPlace {
  readonly loader: string;
  readonly field: string | undefined;
  readonly count: number;
}

export function definedPerItem({ loader, field, count }: InPlace): Finding[] {
  if (count < 2 || field === undefined) return [];
  return [
    {
      kind: 'N_PLUS_ONE',
      subject: field,
      message: `${field} defined the loader "${loader}" anew ${count} times, and each instance has its own batches.`,
      remedy:
        'Define it once, at module level, or under one name with getLoader(context, name, () => definition).',
    },
  ];
}
