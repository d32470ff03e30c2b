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

declare function createContext(context: import('graphql-yoga').YogaInitialContext): Promise<{ user: User }>;
