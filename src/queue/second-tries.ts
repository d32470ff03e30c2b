/**
 * A call that served several callers has failed, perhaps for the keys of only one. This says who shares which of the
 * next calls, so that in the end each caller has the outcome that it would have had alone.
 *
 * Callers for which `wants` gives the same text stay together. Those that want `failed` have just had the call that
 * they would have made, and get no other. Those that `goesAlone` picks get a call to themselves. The rest are
 * halved, which finds one bad caller among 64 in 12 more calls, and in an outage doubles the calls at most.
 */
export function secondTries<Caller>(
  callers: readonly Caller[],
  wants: (caller: Caller) => string,
  failed: string,
  goesAlone: (caller: Caller) => boolean,
): Caller[][] {
  const alike = new Map<string, Caller[]>();
  for (const caller of callers) {
    const text = wants(caller);
    if (alike.get(text)?.push(caller) === undefined) alike.set(text, [caller]);
  }
  alike.delete(failed);
  const alone: Caller[][] = [];
  const rest: Caller[][] = [];
  for (const group of alike.values()) (group.some(goesAlone) ? alone : rest).push(group);
  const half = Math.ceil(rest.length / 2);
  return [...alone, rest.slice(0, half).flat(), rest.slice(half).flat()].filter(({ length }) => length > 0);
}
