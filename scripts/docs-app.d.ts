// The app that the docs' snippets belong to. They use these names without importing them.

interface User {
  id: number;
  name: string;
  teamId: number;
}

interface Post {
  id: number;
  title: string;
  authorId: number;
}

declare const schema: import('graphql').GraphQLSchema;

declare const db: {
  users(ids: readonly string[]): Promise<User[]>;
  postsOf(authorIds: readonly (string | number)[]): Promise<Post[]>;
  query<Row>(sql: string, values?: readonly unknown[]): Promise<Row[]>;
};

declare const pool: import('pg').Pool;

declare const postgres: import('postgres').Sql;
declare const kysely: import('kysely').Kysely<unknown>;
declare const drizzle: import('drizzle-orm/node-postgres').NodePgDatabase & { $client: import('pg').Pool };
declare const prisma: {
  $queryRawUnsafe<Result = unknown>(text: string, ...values: unknown[]): Promise<Result>;
  user: {
    findMany(query: { where: { id: { in: bigint[] } } }): Promise<{ id: bigint; name: string }[]>;
  };
};
declare const orm: import('@mikro-orm/postgresql').MikroORM;
declare class UserEntity {
  id: string;
  name: string;
}

declare const api: {
  posts(userId: number, page: { offset: number; limit: number }): Promise<{ items: Post[]; total: number }>;
};

declare function createContext(context: import('graphql-yoga').YogaInitialContext): Promise<{ user: User }>;

declare function fetchUsers(ids: readonly string[]): Promise<(User | null)[]>;
