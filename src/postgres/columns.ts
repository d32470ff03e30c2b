import type { LookAhead } from '../selection/look-ahead.js';
import type { SqlPart } from './sql.js';

/** The columns that the selected fields need, by their names in a row. */
export function selectedColumns(
  columns: Readonly<Record<string, SqlPart | readonly string[]>>,
  unique: SqlPart,
  selection: LookAhead,
): Map<string, SqlPart> {
  const selected = new Set(selection.getFields('edges/node/*', 'nodes/*', 'edges/*').map(({ name }) => name));
  // The resolvers below a row nearly always need its id, whether or not the client does.
  const chosen = new Map<string, SqlPart>(typeof unique === 'string' ? [[unique, unique]] : []);
  for (const [field, column] of Object.entries(columns)) {
    if (!selected.has(field) && column !== unique) continue;
    if (Array.isArray(column)) for (const name of column) chosen.set(name, chosen.get(name) ?? name);
    else chosen.set(field, column as SqlPart);
  }
  return chosen;
}
