// Compiled, never run: a Pothos schema takes a keyset connection with no cast.
import SchemaBuilder from '@pothos/core';
import RelayPlugin from '@pothos/plugin-relay';
import type { BatchResolverEnv, ConnectionArgs } from 'envelop-batch-dispatch';
import { type KeysetOptions, keysetConnection, sql } from 'envelop-batch-dispatch/postgres';

interface Context {
  db: import('pg').Pool;
}
interface Album {
  id: number;
}
interface Track {
  id: number;
  title: string;
}
interface TrackRow {
  id: number;
  name: string;
}

const query = (text: string, values: unknown[], env: BatchResolverEnv<Context>) =>
  env.context.db.query(text, values);
const table = { query, from: 'track', unique: 'id' };
const parent = { column: 'album_id', keyOf: (album: Album) => album.id };
const mapRow = (row: TrackRow) => ({ id: row.id, title: row.name });

const tracks = keysetConnection({ ...table, parent, mapRow });
const allTracks = keysetConnection({ ...table, mapRow });
const search = keysetConnection({
  ...table,
  mapRow,
  where: ({ plays }: ConnectionArgs & { plays?: number | null }) => [plays != null && sql`plays = ${plays}`],
});
const unmapped = keysetConnection<Album, Track>({ ...table, parent, query: () => [] });
const untitled = keysetConnection({ ...table, mapRow: (row: TrackRow) => ({ id: row.id }) });

const builder = new SchemaBuilder<{ Context: Context }>({ plugins: [RelayPlugin], relay: {} });
const TrackType = builder
  .objectRef<Track>('Track')
  .implement({ fields: (t) => ({ title: t.exposeString('title') }) });

builder.objectRef<Album>('Album').implement({
  fields: (t) => ({
    tracks: t.connection({ type: TrackType, resolve: tracks }),
    inPlace: t.connection({ type: TrackType, resolve: keysetConnection({ ...table, parent, mapRow }) }),
    unmapped: t.connection({ type: TrackType, resolve: unmapped }),
    filtered: t.connection({
      type: TrackType,
      args: { genre: t.arg.string() },
      resolve: keysetConnection({
        ...table,
        parent,
        mapRow,
        where: ({ genre }) => genre != null && sql`genre = ${genre}`,
      }),
    }),
    wrapped: t.connection({
      type: TrackType,
      resolve: (album, args, context, info) => tracks(album, args, context, info),
    }),
    counted: t.connection(
      { type: TrackType, resolve: tracks },
      { fields: (c) => ({ totalCount: c.int({ resolve: (connection) => connection.totalCount }) }) },
    ),
  }),
});

builder.queryType({
  fields: (t) => ({
    tracks: t.connection({ type: TrackType, resolve: allTracks }),
    search: t.connection({ type: TrackType, args: { plays: t.arg.int() }, resolve: search }),
    // @ts-expect-error Its nodes have no title.
    untitled: t.connection({ type: TrackType, resolve: untitled }),
    added: t.field({
      type: TrackType,
      resolve: async (_, __, context, info) =>
        (await tracks.edge(1, { context, info, parent: { id: 1 } }))?.node,
    }),
  }),
});

// Without `mapRow`, the type arguments or the expected type say what a row is.
const options: KeysetOptions<Album, Track, ConnectionArgs, Context> = { ...table, parent };
export const named = keysetConnection(options);
export const expected: typeof named = keysetConnection({
  ...table,
  parent: { column: 'album_id', keyOf: (album) => album.id },
  isPosition: Array.isArray,
  cursorOf: (track) => track.title.length,
});

// Without type arguments, a wrapper may read any argument.
const loose = keysetConnection({ from: 'track', unique: 'id', query: () => [] });
export const genreOf = (args: Parameters<typeof loose>[1]) => args.genre;
