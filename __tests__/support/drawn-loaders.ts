// The database of a drawn app, and its DataLoaders. A key is "user:id", and a write's key has a serial number too.
import DataLoader from 'dataloader';
import { BROKEN, POISON, ROWS } from './drawn-scenario.js';
import { io, range } from './io.js';

export function database(latencies) {
  const versions = {};
  let draws = 0;
  const db = {
    /** Every call of a batch function. */
    calls: [],
    pending: 0,
    async wait(turns) {
      db.pending++;
      await io(turns);
      db.pending--;
    },
    pause: (atLeast = 0) => db.wait(atLeast + latencies[draws++ % latencies.length]),
    versionsOf: (user) => range(ROWS, 0).map((id) => versions[`${user}:${id}`] ?? 0),
    read: (user, id) => ({ user, id, version: versions[`${user}:${id}`] ?? 0 }),
    write(user, id) {
      versions[`${user}:${id}`] = db.read(user, id).version + 1;
    },
  };
  return db;
}

export function parseKey(key) {
  const [user, id] = key.split(':');
  return { user, id: Number(id) };
}

const subclasses = {
  forwarding: class extends DataLoader {
    load(key) {
      return super.load(key);
    }
  },
  async: class extends DataLoader {
    async load(key) {
      return await super.load(key);
    }
  },
  awaiting: class extends DataLoader {
    async load(key) {
      await null;
      return super.load(key);
    }
  },
};

const schedulers = {
  delayed: (db) => (dispatch) => db.wait(2).then(dispatch),
  debounced(db) {
    let latest = 0;
    return (dispatch) => {
      const own = ++latest;
      db.wait(2).then(() => own === latest && dispatch());
    };
  },
};

function answer(rows) {
  if (rows.some(({ id }) => id === POISON)) throw new Error('poisoned');
  return rows.map((row) => (row.id === BROKEN ? new Error('broken') : row));
}

/** Loaders that are made for a user give that user's rows whatever the key says, as a tenant's connection would. */
function createLoaders(scenario, db, boundUser, cacheMaps) {
  function create(name, { cache, dispatch: { scheduler, ...limits }, subclass }, fetch) {
    const Class = subclasses[subclass] ?? DataLoader;
    const logged = (keys) => {
      db.calls.push({ name, keys: [...keys] });
      return fetch(keys);
    };
    const cacheMap = cacheMaps?.[name];
    return new Class(logged, {
      name,
      cache,
      cacheMap,
      batchScheduleFn: schedulers[scheduler]?.(db),
      ...limits,
    });
  }
  const read = (key) => db.read(boundUser ?? parseKey(key).user, parseKey(key).id);
  const loaders = {
    // It reads before it waits, so that a write in the meantime makes its answer stale.
    row: create('row', scenario.row, async (keys) => {
      const rows = keys.map(read);
      await db.pause();
      return answer(rows);
    }),
    relay: create('relay', scenario.relay, (keys) => loaders.row.loadMany(keys)),
    write: create('write', scenario.row, async (keys) => {
      await db.pause(1);
      for (const { user, id } of keys.map(parseKey)) write(scenario, db, loaders, user, id);
      return answer(keys.map(read));
    }),
    relayedWrite: create('relayedWrite', scenario.relay, (keys) => loaders.write.loadMany(keys)),
  };
  return loaders;
}

export function write({ clearsOnWrite }, db, { row, relay }, user, id) {
  db.write(user, id);
  if (clearsOnWrite) for (const loader of [row, relay]) loader.clear(`${user}:${id}`);
}

/** Gives a function that finds or makes the loaders for one operation of a user. */
export function loaderSource(scenario, db) {
  const kept = {};
  const cacheMaps = { row: new Map(), relay: new Map() };
  const keep = (user) => {
    kept[user] ??= createLoaders(scenario, db, user);
    return kept[user];
  };
  return {
    operation: (user) => createLoaders(scenario, db, user),
    cacheMap: (user) => createLoaders(scenario, db, user, cacheMaps),
    connection: keep,
    module: () => keep(undefined),
  }[scenario.lifetime];
}
