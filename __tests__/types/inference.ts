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
  type QueuedEnv,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { keysetConnection, sql } from 'envelop-batch-dispatch/postgres';
import { createCallQueue, type MergedFunction } from 'envelop-batch-dispatch/queue';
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

export const queue = createCallQueue({ onCall: ({ outcome }) => typeOf(outcome).is<'ok' | 'failed'>(true) });
export const usersById = queue.merge(users);
typeOf(usersById).is<MergedFunction<string, User>>(true);
typeOf(usersById(['1'])).is<Promise<User[]>>(true);
typeOf(queue.merge((ids: number[]) => ids.map(async (id) => String(id)))).is<MergedFunction<number, string>>(
  true,
);
// @ts-expect-error: its keys are strings
usersById([1]);
// @ts-expect-error: a batch function returns a list
queue.merge(async (ids: readonly number[]) => ids.length);

declare function notesIn(ids: readonly number[], tenant: string, limit?: number): Promise<(Note | Missing)[]>;
export const notesById = queue.merge(notesIn);
typeOf(notesById).is<MergedFunction<number, Note | Missing, [tenant: string, limit?: number]>>(true);
// @ts-expect-error: the tenant is missing
notesById([1]);
// @ts-expect-error: the tenant is a string
notesById([1], 2);

const overMerged = new DataLoader(usersById);
typeOf(overMerged).is<DataLoader<string, User>>(true);
const overClosure = new DataLoader((ids: readonly number[]) => notesById(ids, 'tenant'));
typeOf(overClosure.load(1).then(({ name }) => name)).is<Promise<string>>(true);
// @ts-expect-error: a DataLoader would not pass the tenant
new DataLoader(notesById);

declare function maybeUsers(ids: readonly string[]): Promise<(User | null | Error)[]>;
const copied = queue.merge(maybeUsers, {
  copy(user) {
    typeOf(user).is<User>(true);
    return { ...user };
  },
});
typeOf(copied).is<MergedFunction<string, User | null | Error>>(true);
queue.merge(users, { copy: false });
// @ts-expect-error: a copy has the type of its original
queue.merge(users, { copy: ({ id }) => ({ id }) });
// @ts-expect-error: copying is the default, and has no `true`
queue.merge(users, { copy: true });

export const queued = {
  ordered: batchLoader(
    (ids: readonly string[], env) => {
      typeOf(env).is<QueuedEnv>(true);
      // @ts-expect-error: its call may serve many requests
      env.context;
      return users(ids);
    },
    { queue, copy: (user) => ({ ...user, id: user.id }) },
  ),
  rows: mappedLoader(users, { queue, keyOf: (row) => row.id }),
  groups: groupLoader(users, { queue, keyOf: (row) => row.team, copy: (rows) => rows.slice() }),
  one: cacheLoader((id: string, { signal }) => signal.aborted || id === '', { queue }),
};
declare const throughQueue: LoaderContext<typeof queued>;
typeOf(throughQueue.loaders).is<{
  ordered: DataLoader<string, User>;
  rows: DataLoader<string, User | null>;
  groups: DataLoader<string, User[]>;
  one: DataLoader<string, boolean>;
}>(true);

declare function usersFor(ids: readonly string[], env: LoaderEnv<{ user: User }>): Promise<User[]>;
// @ts-expect-error: a function that needs a context cannot be queued
batchLoader(usersFor, { queue });
// @ts-expect-error: nor can it as a mappedLoader
mappedLoader(usersFor, { queue, keyOf: (row: User) => row.id });
// @ts-expect-error: nor as a groupLoader
groupLoader(usersFor, { queue, keyOf: (row: User) => row.team });
// @ts-expect-error: nor as a cacheLoader
cacheLoader((id: string, env: LoaderEnv<{ user: User }>) => usersFor([id], env), { queue });
