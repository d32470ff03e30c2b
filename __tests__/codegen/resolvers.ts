// Compiled against what GraphQL Code Generator makes of schema.graphql, and never run.
import { batchResolver, connectionResolver, fieldResult } from 'envelop-batch-dispatch';
import { keysetConnection } from 'envelop-batch-dispatch/postgres';
import type { Album, AlbumPlaysArgs, Resolvers, Track } from './generated.js';

declare const albums: Album[];
declare const tracks: Track[];
const pages = (parents: readonly Album[]) => parents.map(() => tracks);

export const resolvers: Resolvers = {
  Query: {
    albums: async (_, { limit }) =>
      limit > 1
        ? fieldResult({ data: albums, errors: [new Error('Cut short.')] })
        : albums.map((data) => fieldResult({ data })),
  },
  Album: {
    id: (album) => album.id,
    title: (album) => fieldResult({ data: album.title ?? null, localContext: album.id }),
    plays: batchResolver((parents: readonly Album[], { since }: AlbumPlaysArgs) =>
      parents.map(() => fieldResult({ data: since })),
    ),
    tracks: connectionResolver(pages, { cursorOf: (track) => track.id }),
  },
};

export const inferred: Resolvers = {
  Album: { plays: batchResolver((parents, { since }) => parents.map(({ id }) => id + since)) },
};

export const paged: Resolvers = {
  Album: {
    tracks: keysetConnection({
      query: () => [],
      from: 'track',
      parent: { column: 'album_id', keyOf: (album) => album.id },
      unique: 'id',
    }),
  },
};

export const wrong: Resolvers = {
  Album: {
    // @ts-expect-error: the field is a string
    title: () => fieldResult({ data: 1 }),
    // @ts-expect-error: the field is a number
    plays: batchResolver((parents: readonly Album[]) => parents.map(() => 'many')),
    // @ts-expect-error: these rows are no tracks
    tracks: connectionResolver((parents: readonly Album[]) => parents.map(() => ['a']), {
      cursorOf: () => 1,
    }),
  },
};
