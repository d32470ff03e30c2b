// A seeded random app: eight types whose fields load, chain and await as real resolvers do, and requests for it.
import { io } from './clock.js';

const TYPES = 8;
const FIELDS = 4;
const DOCUMENTS = 12;

function random(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let t = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    t = (t + Math.imul(t ^ (t >>> 7), 61 | t)) ^ t;
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32;
  };
}
/** A number in [0, 1) that depends on the text alone, so every contender meets the same data and delays. */
const hash = (text) => random([...text].reduce((h, c) => (Math.imul(h, 31) + c.charCodeAt(0)) | 0, 7))();
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/**
 * A profile has `speeds`, as [weight, least ms, most ms]; `styles`, the weight of each kind of resolver;
 * `spread`, the sigma by which a back end's time varies between requests; `missing`, the share of empty links;
 * `perKey`, the share of a call's time that each key adds; and `optional`, the share of fields under `@include`.
 * `call(ms)` makes a loader's call.
 */
export function makeApp(
  seed,
  { speeds, styles, spread = 0, missing = 0, perKey = 0, optional = 0 },
  call = io,
) {
  const next = random(seed);
  const int = (least, most) => least + Math.floor(next() * (most - least + 1));
  const pick = (items, weightOf) => {
    let left = next() * items.reduce((sum, item) => sum + weightOf(item), 0);
    return items.find((item) => {
      left -= weightOf(item);
      return left < 0;
    });
  };
  const speed = () => {
    const [, least, most] = pick(speeds, ([weight]) => weight);
    return least + next() * (most - least);
  };

  const state = { calls: 0, request: 0 };
  const sources = {};
  const luck = (name) => {
    const draws = times(3, (n) => hash(`${n}${name}/${state.request}${n}`));
    return Math.exp(spread * 2 * (draws[0] + draws[1] + draws[2] - 1.5));
  };
  const addSource = (name, rowOf) => {
    const ms = speed();
    sources[name] = async (keys) => {
      state.calls++;
      await call(ms * luck(name) * (1 + perKey * keys.length));
      return keys.map(rowOf);
    };
  };
  const idOf = (text) => Math.floor(hash(text) * 1e6);
  const isMissing = (text) => hash(`missing${text}`) < missing;
  const unevenIo = (ms, text) => io(ms * (0.5 + hash(text)));

  const resolvers = { Query: {} };
  /** The fields that do I/O outside loaders. */
  const withOwnIo = new Set();
  const addField = (type, name) => {
    const own = `t${type}${name}`;
    const [to, many, via] = [int(0, TYPES - 1), next() < 0.4, `t${int(0, TYPES - 1)}`];
    const [outsideMs, checkMs] = [speed(), 1 + 3 * next()];
    const row = (text) => ({ id: idOf(text), name: 'row' });
    const rows = (id) => (isMissing(own + id) ? [] : times(3, (n) => row(`${id}${own}${n}`)));
    if (many) addSource(own, rows);
    const load = (id, { loaders }) => {
      if (many) return loaders[own].load(id);
      return isMissing(own + id) ? Promise.resolve(null) : loaders[`t${to}`].load(idOf(id + own));
    };
    const [style] = pick(Object.entries(styles), ([, weight]) => weight);
    if (style === 'checked' || style === 'outside') withOwnIo.add(`T${type}.${name}`);
    resolvers[`T${type}`][name] = {
      direct: ({ id }, _, context) => load(id, context),
      awaited: async ({ id }, _, context) => await load(id, context),
      chained: async ({ id }, _, context) =>
        load((await context.loaders[via].load(idOf(`${id}via${own}`))).id, context),
      checked: ({ id }, _, context) => unevenIo(checkMs, own + id).then(() => load(id, context)),
      outside: ({ id }) => unevenIo(outsideMs, own + id).then(() => (many ? rows(id) : row(id + own))),
    }[style];
    return { name, to, sdl: `${name}: ${many ? `[T${to}]` : `T${to}`}` };
  };
  const types = times(TYPES, (type) => {
    addSource(`t${type}`, (id) => ({ id, name: 'row' }));
    resolvers.Query[`t${type}`] = (_, { id }, { loaders }) => loaders[`t${type}`].load(id);
    resolvers[`T${type}`] = {};
    return times(FIELDS, (n) => addField(type, `f${n}`));
  });
  const typeDefs = [
    `type Query { ${times(TYPES, (type) => `t${type}(id: Int!): T${type}`).join(' ')} }`,
    ...types.map(
      (fields, type) => `type T${type} { id: Int name: String ${fields.map((f) => f.sdl).join(' ')} }`,
    ),
  ].join('\n');

  const select = (type, depth) => {
    const fields = depth === 0 ? [] : types[type].filter(() => next() < 0.42);
    const condition = () => (optional && next() < optional ? ' @include(if: $more)' : '');
    return `{ id name ${fields.map(({ name, to }) => name + condition() + select(to, depth - 1)).join(' ')} }`;
  };
  const documents = times(DOCUMENTS, () => {
    const type = int(0, TYPES - 1);
    const body = select(type, int(2, 4));
    return `query ($id: Int!${body.includes('$more') ? ', $more: Boolean!' : ''}) { t${type}(id: $id) ${body} }`;
  });
  const nextRequest = (operations) => {
    state.request++;
    return times(operations, () => ({
      query: documents[int(0, DOCUMENTS - 1)],
      variables: { id: int(1, 1e6), ...(optional > 0 && { more: next() < 0.3 }) },
    }));
  };
  return { typeDefs, resolvers, sources, state, withOwnIo, nextRequest };
}
