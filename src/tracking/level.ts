import type { GraphQLResolveInfo } from 'graphql';

const LEVEL = Symbol('level');
type Path = GraphQLResolveInfo['path'] & { [LEVEL]?: number };

/** A path that took more steps than this remembers its level, so deep queries do not cost depth squared. */
const SHORT_WALK = 8;

/** A field's depth in the response. Root fields are level 1, and list indexes do not count. */
export function levelOf(path: Path): number {
  let steps = 0;
  let ancestor: Path | undefined = path;
  for (; ancestor !== undefined && ancestor[LEVEL] === undefined; ancestor = ancestor.prev) {
    if (typeof ancestor.key === 'string') steps++;
  }
  const level = steps + (ancestor?.[LEVEL] ?? 0);
  if (steps > SHORT_WALK) path[LEVEL] = level;
  return level;
}
