import type { LookAhead } from '../selection/look-ahead.js';
import { isFragment, isSamePart, type SqlPart } from './sql.js';

export type ColumnMap = Readonly<Record<string, SqlPart | readonly string[]>>;

/** These run for every row, whatever is selected. */
const TYPE_CHECKS = ['__resolveType', '__isTypeOf'];

const isNames = (value: unknown): value is readonly string[] => Array.isArray(value);

/** The fields of the nodes and edges that are selected. */
export const selectedFields = (selection: LookAhead): Set<string> =>
  new Set(selection.getFields('edges/*', 'edges/node/*', 'nodes/*').map(({ name }) => name));

/** The columns that some fields need, or without `fields` all of the map's, by their names in a row. */
export function columnsFor(
  columns: ColumnMap,
  always: readonly string[],
  unique: readonly SqlPart[],
  fields: ReadonlySet<string> | undefined,
): Map<string, SqlPart> {
  const chosen = new Map<string, SqlPart>();
  // A name that the map has qualified, as a join may need, keeps that.
  const addName = (name: string): unknown =>
    chosen.set(name, chosen.get(name) ?? (isFragment(columns[name]) ? columns[name] : name));
  for (const part of unique) if (typeof part === 'string') chosen.set(part, part);
  for (const [field, column] of Object.entries(columns)) {
    const isTypeCheck = TYPE_CHECKS.includes(field);
    // The resolvers below a row nearly always need its id, whether or not the client does.
    const isNeeded =
      isTypeCheck ||
      field === 'id' ||
      field === '__typename' ||
      always.includes(field) ||
      (fields?.has(field) ?? true);
    if (isNames(column) || (isTypeCheck && typeof column === 'string')) {
      if (isNeeded) [column].flat().forEach(addName);
    } else if (isNeeded || unique.some((part) => isSamePart(part, column))) chosen.set(field, column);
  }
  for (const name of always) if (!isNames(columns[name])) addName(name);
  return chosen;
}

const camelCase = (name: string): string =>
  name.replace(/_+([a-z\d])/g, (_, letter: string) => letter.toUpperCase());

/** The names under which an app might look for the columns that `row` lacks. Some drivers turn names to camel case. */
export function missingFrom(row: object, names: Iterable<string>): string[] {
  const spellings = [...names].map((name) => [name, camelCase(name)]);
  return [...new Set(spellings.filter((both) => !both.some((name) => name in row)).flat())];
}

/** Has a read of a column that was not fetched throw, where it would silently give `undefined`. */
export function guardColumns(row: object, missing: readonly string[], title: string): void {
  for (const name of missing) {
    if (name in row) continue;
    Reflect.defineProperty(row, name, {
      configurable: true,
      get() {
        throw new TypeError(
          `${title} did not fetch the column "${name}", but it was read. Add it to "alwaysColumns", or in "columns" ` +
            'to the list of the field that reads it.',
        );
      },
      set(value: unknown) {
        Object.defineProperty(this, name, { value, enumerable: true, writable: true, configurable: true });
      },
    });
  }
}
