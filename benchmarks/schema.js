export const typeDefs = `
  type Query {
    users(from: Int!, count: Int!): [User]
    user(id: Int!): User
    post(id: Int!): Post
    comment(id: Int!): Comment
    slowUser(id: Int!): User
    fastUser(id: Int!): User
  }
  type User { id: Int name: String team: Team slowTeam: Team posts: [Post] checkedPosts: [Post] next: User }
  type Team { id: Int name: String }
  type Post { id: Int title: String author: User comments: [Comment] }
  type Comment { id: Int body: String author: User post: Post }`;

/** The fields that are one load: the source, and the argument or column that holds the key. */
export const links = {
  Query: {
    user: ['user', 'id'],
    post: ['post', 'id'],
    comment: ['comment', 'id'],
    slowUser: ['slowLeaf', 'id'],
    fastUser: ['fastUser', 'id'],
  },
  User: { team: ['team', 'team_id'], slowTeam: ['slowTeam', 'team_id'], posts: ['postsOf', 'id'] },
  Post: { author: ['user', 'user_id'], comments: ['commentsOf', 'id'] },
  Comment: { author: ['user', 'user_id'], post: ['post', 'post_id'] },
};

export const mapValues = (record, map) =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value, name)]));
