import { ignore } from '../support/promises.js';
import type { Guard } from './guard.js';
import type { EdgeNeeds } from './needs.js';
import type { Row } from './page-reader.js';

/** How the rows of one statement become edges. */
export interface Edging {
  readonly title: string;
  readonly guard: Guard | undefined;
  readonly needs: EdgeNeeds | undefined;
}

export function toEdge(
  row: Row,
  cursor: string,
  mapRow: ((row: Row) => unknown) | undefined,
  { title, guard, needs }: Edging,
): { node: unknown; cursor: string } {
  const mapped = mapRow === undefined ? row : mapRow(row);
  const node = guard === undefined ? mapped : guard(mapped);
  // Nothing awaits the node of an async `mapRow` if the client has selected only cursors.
  if (node instanceof Promise) node.catch(ignore);
  if (needs === undefined) return { node, cursor };

  const edge: Row & { node: unknown; cursor: string } = { ...row, node, cursor };
  for (const [name, hasResolver] of needs.ambiguous) {
    if (hasResolver) delete edge[name];
    else
      edge[name] = new TypeError(
        `${title}: the edge and the node both have a field "${name}", so the column of that name is the node's. ` +
          'Give the edge\'s field a resolver, which reads another key of "columns".',
      );
  }
  guard?.(edge);
  return edge;
}
