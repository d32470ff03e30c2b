import { batchLoader, mappedLoader } from 'envelop-batch-dispatch';
import { testLoader } from 'envelop-batch-dispatch/testing';
import { range } from '../support/io.js';

class Id {}
const instance = new Id();
const symbol = Symbol('in');
const nest = (depth, wrap) => range(depth).reduce(wrap, 1);

async function fetched(keys) {
  const { loader, dispatch, batches } = testLoader(batchLoader((batch) => batch));
  loader.loadMany(keys);
  await dispatch();
  return batches.flat().length;
}

test.each([
  ['objects in any order', { a: 1, b: { c: [2] } }, { b: { c: [2] }, a: 1 }],
  ['objects without a prototype', { a: 1 }, Object.assign(Object.create(null), { a: 1 })],
  ['dates', new Date(5), new Date(5)],
  ['bigints', [5n], [5n]],
  ['bytes', Buffer.from([1, 2]), new Uint8Array([1, 2])],
  ['one instance', [instance], [instance]],
  ['symbol properties', { [symbol]: 1 }, { [symbol]: 1 }],
  ['keys at the depth limit', nest(32, (key) => [key]), nest(32, (key) => [key])],
])('equal keys: %s', async (_, a, b) => {
  expect(await fetched([a, b])).toBe(1);
});

test('distinct keys never collide', async () => {
  const keys = [
    ...[
      1,
      '1',
      1n,
      true,
      'true',
      'null',
      '',
      new Date(1),
      'Date(1)',
      Buffer.from('1'),
      new Id(),
      new Id(),
    ].flatMap((value) => [value, [value], { id: value }]),
    ...[[null], [undefined], [Number.NaN], [], {}, [[]], { id: undefined }, { 0: 1 }],
    ...[['a,b'], ['a', 'b'], ['a","b'], { 'a":1,"b': 2 }, { a: 1, b: 2 }, '[1]', '\0[1]', '\0"\\u0000[1]"'],
    ...[{ [symbol]: 1 }, { [symbol]: 2 }, { [Symbol('in')]: 1 }],
    ...['__proto__', 'constructor', JSON.parse('{"__proto__":1}'), JSON.parse('{"__proto__":2}')],
  ];
  expect(await fetched(keys)).toBe(keys.length);
});

test('__proto__ and constructor are plain data when rows are matched', async () => {
  const { loader, dispatch } = testLoader(
    mappedLoader(() => [{ id: '__proto__' }], { keyOf: (row) => row.id }),
  );
  const values = loader.loadMany(['__proto__', 'constructor']);
  await dispatch();
  expect(await values).toEqual([{ id: '__proto__' }, null]);
});

const cyclic = {};
cyclic.self = cyclic;

test.each([
  ['is cyclic', cyclic],
  ['is nested more than 32 deep', nest(100_000, (key) => [key])],
  ['holds more than 100000 values', nest(30, (key) => [key, key])],
])('a key that %s is refused, and its call queues nothing', async (problem, key) => {
  const { loader, dispatch, batches } = testLoader(batchLoader((keys) => keys, { name: 'tree' }));
  expect(() => loader.loadMany([1, key])).toThrow(`Loader "tree" got a key that ${problem}.`);
  await dispatch();
  expect(batches).toEqual([]);
});
