import type { GraphQLResolveInfo } from 'graphql';

/** A field's depth in the response. Root fields are level 1, and list indexes do not count. */
export function levelOf(path: GraphQLResolveInfo['path'] | undefined): number {
  let level = 0;
  for (let step = path; step !== undefined; step = step.prev) if (typeof step.key === 'string') level++;
  return level;
}
