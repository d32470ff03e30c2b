import { isSamePart, type SqlPart } from './sql.js';

export type ColumnMap = Readonly<Record<string, SqlPart | readonly string[]>>;

/** These run for every row, whatever is selected. */
const TYPE_CHECKS = ['__resolveType', '__isTypeOf'];
/** The resolvers below a row nearly always need its id, whether or not the client does. */
const ALWAYS_READ = ['id', '__typename', ...TYPE_CHECKS];

const isNames = (value: unknown): value is readonly string[] => Array.isArray(value);

/** The columns that some fields need, or without `fields` all of the map's, by their names in a row. */
export function columnsFor(
  columns: ColumnMap,
  always: readonly string[],
  unique: readonly SqlPart[],
  fields: ReadonlySet<string> | undefined,
): Map<string, SqlPart> {
  const chosen = new Map<string, SqlPart>();
  // A name that the map defines means the same in a list, so a join's column is qualified once.
  const addName = (name: string): void => {
    const column = Object.hasOwn(columns, name) ? columns[name] : undefined;
    chosen.set(name, column === undefined || isNames(column) ? name : column);
  };
  for (const part of unique) if (typeof part === 'string') chosen.set(part, part);
  for (const name of always) if (!isNames(columns[name])) addName(name);
  for (const [field, column] of Object.entries(columns)) {
    const isNeeded = ALWAYS_READ.includes(field) || always.includes(field) || (fields?.has(field) ?? true);
    if (isNames(column)) {
      if (isNeeded) column.forEach(addName);
    } else if (TYPE_CHECKS.includes(field) && typeof column === 'string') addName(column);
    else if (isNeeded || unique.some((part) => isSamePart(part, column))) chosen.set(field, column);
  }
  return chosen;
}
