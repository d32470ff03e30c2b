import { readFileSync } from 'node:fs';
import { connectionTypeDefs } from 'envelop-batch-dispatch';
import { snippetsOf } from '../../scripts/snippets.js';
import { scratchDatabase } from '../support/postgres.js';
import { recipesOf } from '../support/recipes.js';
import { server } from '../support/server.js';

const PAGE = 'docs/pagination.md';
const [, tables] = /^```sql\n(.*?)^```$/ms.exec(readFileSync(PAGE, 'utf8'));
const db = scratchDatabase(`${tables}
  INSERT INTO track VALUES (1, 1, 'One', 'jazz', 'Bach', 0, now()), (2, 1, 'Two', 'jazz', NULL, 9, now()),
    (4, 1, 'Four', 'rock', NULL, 0, now())`);
const recipe = recipesOf(PAGE, { pool: db.pool });

const sdl = `
  type Query { album: Album }
  type Album { tracks(after: String, genre: String, maxPlays: Int, credited: Boolean): TrackConnection }
  type Track { id: Int name: String isHit: Boolean album: Int }
  extend type TrackConnection { url: String }
  type Mutation { addTrack(id: Int, albumId: Int, name: String): Added }
  type Added { edge: TrackEdge }`;
const app = (name, resolvers = {}) =>
  server({
    typeDefs: [sdl, connectionTypeDefs(sdl, { nodes: true })],
    resolvers: [{ Query: { album: () => ({ id: 1 }) }, Album: { tracks: recipe(name).tracks } }, resolvers],
  });

test.each([PAGE, 'docs/connections.md'])(
  'each recipe in %s has at most ten lines besides its imports',
  (page) => {
    const lengths = snippetsOf(page).map(
      ({ code }) => code.split('\n').filter((line) => !/^(import |\/\/ \S+\.ts$|$)/.test(line)).length,
    );
    expect(lengths.length).toBeGreaterThan(0);
    expect(Math.max(...lengths)).toBeLessThanOrEqual(10);
  },
);

test.each([
  ['genre: null', [1, 2, 4]],
  ['maxPlays: 0', [1, 4]],
  ['credited: false', [2, 4]],
  ['genre: "jazz", maxPlays: 9, credited: false', [2]],
])('the filter with %s', async (args, ids) => {
  const { data } = await app('filtered').post(`{ album { tracks(${args}) { nodes { id } } } }`);
  expect(data.album.tracks.nodes).toEqual(ids.map((id) => ({ id })));
});

test('the mapped columns give each field its value', async () => {
  const { post } = app('mapped', { Track: { album: (track) => track.album_id } });
  const { data } = await post('{ album { tracks { nodes { name isHit album } } } }');
  expect(data.album.tracks.nodes.slice(0, 2)).toEqual([
    { name: 'One', isHit: false, album: 1 },
    { name: 'Two', isHit: true, album: 1 },
  ]);
});

test("a mutation returns the new row's edge, as the list has it", async () => {
  const { post } = app('nested', { Mutation: { addTrack: recipe('add-track').addTrack } });
  const EDGE = '{ cursor node { id name } }';
  const { edge } = (await post(`mutation { addTrack(id: 3, albumId: 1, name: "Three") { edge ${EDGE} } }`))
    .data.addTrack;
  const { data } = await post(
    `{ album { tracks { edges ${EDGE} } rest: tracks(after: "${edge.cursor}") { nodes { id } } } }`,
  );
  await db.query('DELETE FROM track WHERE id = 3');
  expect([edge.node, data.album.tracks.edges[2], data.album.rest.nodes]).toEqual([
    { id: 3, name: 'Three' },
    edge,
    [{ id: 4 }],
  ]);
});

test('an added field tells the fields that share its connection type apart', () => {
  const { url } = recipesOf('docs/connections.md', {})('connection-url').PostConnection;
  expect(['User.posts', 'Tag.posts'].map((field) => url({ field, parent: { id: 1 } }))).toEqual([
    '/users/1/posts',
    null,
  ]);
});
