// What every contender loads from. A source takes keys and returns rows in any order.
import { setTimeout as sleep } from 'node:timers/promises';
import { createPool } from './database.js';

const byId = { keyOf: (row) => row.id };

/** How each source's rows belong to keys. */
export const shapes = {
  user: byId,
  post: byId,
  comment: byId,
  team: byId,
  postsOf: { keyOf: (row) => row.user_id, many: true },
  commentsOf: { keyOf: (row) => row.post_id, many: true },
  slowLeaf: byId,
  fastUser: byId,
  slowTeam: byId,
};

export const counts = { statements: 0, loads: 0 };

/**
 * With `slow`, teams take 20 ms longer and single comments 40 ms. `distanceMs` delays every statement outside the
 * pool, and `holdMs` on its connection.
 */
export function postgres({ slow: hasSlowSources, distanceMs, holdMs }) {
  const pool = createPool();
  const sql = async (text, values) => {
    counts.statements++;
    if (distanceMs) await sleep(distanceMs);
    const held =
      holdMs && `SELECT t.* FROM (${text}) t WHERE (SELECT pg_sleep(${holdMs / 1000})) IS NOT NULL`;
    return (await pool.query(held ?? text, values)).rows;
  };
  const source = (text) => (keys) => {
    counts.loads++;
    return sql(text, [keys]);
  };
  const slow = (table, ms) =>
    source(
      `WITH pause AS MATERIALIZED (SELECT pg_sleep(${ms / 1000})) SELECT t.* FROM pause, bench.${table} t WHERE id = ANY($1)`,
    );
  return {
    listUsers: (from, count) =>
      sql('SELECT * FROM bench.users WHERE id >= $1 ORDER BY id LIMIT $2', [from, count]),
    check: (id) => sql('SELECT team_id FROM bench.users WHERE id = $1', [id]),
    checkMany: (ids) => sql('SELECT id, team_id FROM bench.users WHERE id = ANY($1)', [ids]),
    sources: {
      user: source('SELECT * FROM bench.users WHERE id = ANY($1)'),
      post: source('SELECT * FROM bench.posts WHERE id = ANY($1)'),
      comment: hasSlowSources
        ? slow('comments', 40)
        : source('SELECT * FROM bench.comments WHERE id = ANY($1)'),
      team: hasSlowSources ? slow('teams', 20) : source('SELECT * FROM bench.teams WHERE id = ANY($1)'),
      postsOf: source('SELECT * FROM bench.posts WHERE user_id = ANY($1) ORDER BY id'),
      commentsOf: source('SELECT * FROM bench.comments WHERE post_id = ANY($1) ORDER BY id'),
      slowLeaf: slow('users', 40),
      fastUser: slow('users', 4),
      slowTeam: slow('teams', 40),
    },
  };
}

/** Answers at once. `onLoad` runs as each batch is called. */
export function memory(onLoad) {
  const user = (id) => ({ id, name: `user ${id}`, team_id: 1 });
  const postsOf = (ids) => {
    const rows = [];
    for (const id of ids)
      for (let n = 0; n < 5; n++) rows.push({ id: id * 5 + n, title: 'post', user_id: id });
    return rows;
  };
  const source = (rowsOf) => async (keys) => {
    counts.loads++;
    onLoad();
    return rowsOf(keys);
  };
  return {
    listUsers: (from, count) => Array.from({ length: count }, (_, index) => user(from + index)),
    sources: { user: source((ids) => ids.map(user)), postsOf: source(postsOf) },
  };
}

/** The batch function that people write by hand: one value per key, in key order. */
export function inKeyOrder(name, { sources }) {
  const { keyOf, many } = shapes[name];
  const source = sources[name];
  return async (keys) => {
    const index = new Map();
    for (const row of await source(keys)) {
      const key = keyOf(row);
      if (!many) index.set(key, row);
      else if (index.has(key)) index.get(key).push(row);
      else index.set(key, [row]);
    }
    return keys.map((key) => index.get(key) ?? (many ? [] : null));
  };
}
