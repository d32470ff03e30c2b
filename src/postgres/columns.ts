import type { LookAhead } from '../selection/look-ahead.js';
import { isSamePart, type SqlPart } from './sql.js';

const isNames = (value: unknown): value is readonly string[] => Array.isArray(value);

/** The columns that the selected fields need, by their names in a row. */
export function selectedColumns(
  columns: Readonly<Record<string, SqlPart | readonly string[]>>,
  unique: SqlPart,
  selection: LookAhead,
): Map<string, SqlPart> {
  const selected = new Set(selection.getFields('edges/node/*', 'nodes/*').map(({ name }) => name));
  // The resolvers below a row nearly always need its id, whether or not the client does.
  const chosen = new Map<string, SqlPart>(typeof unique === 'string' ? [[unique, unique]] : []);
  for (const [field, column] of Object.entries(columns)) {
    if (!isNames(column)) {
      if (selected.has(field) || field === 'id' || isSamePart(column, unique)) chosen.set(field, column);
    } else if (selected.has(field)) {
      for (const name of column) chosen.set(name, chosen.get(name) ?? name);
    }
  }
  return chosen;
}
