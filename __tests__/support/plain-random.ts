/** Random choices that a seed repeats. */
export function randomFrom(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1);
  function next() {
    state = (state + 0x9e3779b9) | 0;
    const once = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
    return ((twice ^ (twice >>> 16)) >>> 0) / 2 ** 32;
  }
  const int = (min: number, max: number) => min + Math.floor(next() * (max - min + 1));
  return {
    int,
    chance: (share: number) => next() < share,
    pick: <Item>(items: readonly Item[]): Item => items[int(0, items.length - 1)],
    /** Between `min` and `max` results of `draw`. */
    some: <Item>(min: number, max: number, draw: (index: number) => Item): Item[] =>
      Array.from({ length: int(min, max) }, (_, index) => draw(index)),
    shuffle: <Item>(items: readonly Item[]): Item[] =>
      items
        .map((item) => ({ item, rank: next() }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}

export type Random = ReturnType<typeof randomFrom>;
