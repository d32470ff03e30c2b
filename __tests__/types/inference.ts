// Compiled, never run. An unmet `@ts-expect-error` fails the compile too.
import type { Plugin } from '@envelop/core';
import DataLoader from 'dataloader';
import {
  type BatchResolverEnv,
  batchLoader,
  batchResolver,
  type Connection,
  type ConnectionOptions,
  type CursorEncoder,
  cacheLoader,
  connectionResolver,
  type Finding,
  fetchOnce,
  fieldResult,
  getLoader,
  globalLoader,
  groupLoader,
  type LoaderContext,
  type LoaderEnv,
  mappedLoader,
  type ProjectionEnv,
  projectionLoader,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { keysetConnection, sql } from 'envelop-batch-dispatch/postgres';
import Keyv from 'keyv';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): { is<Expected>(proof: Same<Actual, Expected>): void };

interface User {
  id: number;
  team: string;
}
declare function users(ids: readonly string[]): Promise<User[]>;

export const loaders = {
  ordered: batchLoader(async (ids: readonly number[]) => ids.map((id) => (id ? String(id) : new Error()))),
  rows: mappedLoader((ids: readonly string[]) => users(ids), { keyOf: (row) => row.id }),
  map: mappedLoader((ids: readonly string[]) => new Map(ids.map((id) => [id, id.length]))),
  groups: groupLoader(users, { keyOf: (row) => row.team }),
  groupMap: groupLoader((ids: readonly string[]) => new Map(ids.map((id) => [id, [id.length]]))),
  withEnv: batchLoader((ids: readonly string[], { signal }) => ids.map(() => signal.aborted)),
  withContext: cacheLoader(
    (id: string, { context }: LoaderEnv<{ user: User }>) => context.user.id + id.length,
  ),
  once: fetchOnce(async () => new Date()),
  projected: projectionLoader((ids: readonly string[], _: ProjectionEnv<'team'>) => users(ids), {
    keyOf: (row) => row.id,
  }),
  global: globalLoader(mappedLoader(users, { keyOf: (row) => row.id }), {
    max: 1,
    ttlMs: 1,
    store: new Keyv(),
  }),
};
useBatchDispatch({ loaders });
declare const context: LoaderContext<typeof loaders>;

typeOf(context.loaders.ordered).is<DataLoader<number, string>>(true);
typeOf(context.loaders.rows).is<DataLoader<string, User | null>>(true);
typeOf(context.loaders.map).is<DataLoader<string, number | null>>(true);
typeOf(context.loaders.groups).is<DataLoader<string, User[]>>(true);
typeOf(context.loaders.groupMap).is<DataLoader<string, number[]>>(true);
typeOf(context.loaders.withEnv).is<DataLoader<string, boolean>>(true);
typeOf(context.loaders.withContext).is<DataLoader<string, number>>(true);
typeOf(context.loaders.once.get()).is<Promise<Date>>(true);
typeOf(context.loaders.projected.load('1', ['team'])).is<Promise<User | null>>(true);
typeOf(getLoader(context, loaders.global)).is<DataLoader<string, User | null>>(true);

// @ts-expect-error: not one of its fields
context.loaders.projected.load('1', ['password']);
// @ts-expect-error: its keys are strings
loaders.global.clear(1);
// @ts-expect-error: a global loader's function gets no env
globalLoader(loaders.withEnv, { max: 1, ttlMs: 1 });
// @ts-expect-error: a misspelt strategy
useBatchDispatch({ strategy: 'SYNC' });

export const factory = ({ user }: { user: User }) => ({
  plain: new DataLoader(users),
  team: user.team,
  rows: loaders.rows,
});
useBatchDispatch({ loaders: factory, partitionBy: ({ user }) => user.id });
declare const adopted: LoaderContext<typeof factory>;
typeOf(adopted.loaders).is<{
  plain: DataLoader<string, User>;
  team: string;
  rows: DataLoader<string, User | null>;
}>(true);

export const teams = batchResolver((parents: readonly User[]) =>
  parents.map(({ team }) => fieldResult({ data: team })),
);
declare const team: ReturnType<typeof teams>;
typeOf(team).is<Promise<string>>(true);

export const friends = connectionResolver((parents: readonly User[]) => parents.map((user) => [user]), {
  cursorOf: (row) => row.id,
});
declare const page: ReturnType<typeof friends>;
typeOf(page).is<Promise<Connection<User>>>(true);

const named = getLoader(context, 'named', () => loaders.rows);
typeOf(named).is<DataLoader<string, User | null>>(true);

export const sharing = useBatchDispatch({
  adopt: [DataLoader],
  context: async ({ request }) => ({ token: request.headers.get('authorization') }),
  report: ({ user }: { user: User }) => user.id === 1,
});
declare const members: typeof sharing extends Plugin<infer Members> ? Members : never;
typeOf(members.token).is<string | null>(true);
export const plugins: Plugin[] = [useBatchDispatch(), useBatchDispatch<{ user: User }>({ loaders })];

useBatchDispatch({
  share: ['loaders', Symbol('member')],
  context: () => ({ count: 1 }),
  disposeContext: (made) => typeOf(made.count).is<number>(true),
});

interface Note {
  id: number;
  name: string;
  message: string;
}
declare function notes(ids: readonly number[]): Promise<Note[]>;
declare function streamed(ids: readonly number[]): AsyncIterable<Note>;
class Missing extends Error {
  readonly code = 404;
}

export const likeErrors = {
  ordered: batchLoader(async (ids: readonly number[]) =>
    (await notes(ids)).map((note) => (note.id ? note : new Missing())),
  ),
  rows: mappedLoader(streamed, { keyOf: (row) => row.id, batchScheduleFn: (send) => setTimeout(send, 2) }),
  groups: groupLoader(streamed, { keyOf: (row) => row.id }),
  one: cacheLoader(async (id: number) => (await notes([id]))[0] ?? new Error()),
};
declare const noted: LoaderContext<typeof likeErrors>;
typeOf(noted.loaders).is<{
  ordered: DataLoader<number, Note>;
  rows: DataLoader<number, Note | null>;
  groups: DataLoader<number, Note[]>;
  one: DataLoader<number, Note>;
}>(true);
export const note = batchResolver((parents: readonly User[]) => notes(parents.map(({ id }) => id)));
declare const resolvedNote: ReturnType<typeof note>;
typeOf(resolvedNote).is<Promise<Note>>(true);

export const options: ConnectionOptions<User, number> = { cursorOf: ({ id }) => id };
export const encoder: CursorEncoder = { encode: String, decode: String };
export const subjectOf = (finding: Finding): string => finding.subject;
export const teamOf = ({ parent, nodes }: Connection<Note, User>): string => parent.team + nodes.length;

export const keyset = keysetConnection({
  query: (
    text,
    values,
    env: BatchResolverEnv<{ run(text: string, values: unknown[]): Promise<{ rows: object[] }> }>,
  ) => env.context.run(text, values),
  from: 'note',
  parent: { column: 'user_id', keyOf: (user: User) => user.id },
  where: ({ name }: { name?: string }) => name && sql`name = ${name}`,
  unique: 'id',
});
declare const keyed: Awaited<ReturnType<typeof keyset>>;
typeOf(keyed.parent).is<User>(true);
