import { lookAhead } from 'envelop-batch-dispatch';
import { graphql } from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { range } from '../support/io.js';
import { client } from '../support/server.js';

const typeDefs = `
  type Query { post: Post }
  interface Named { name: String }
  union Attachment = User | Robot
  enum Order { NEW OLD }
  type Post { id: ID title: String comments(first: Int = 10, order: Order): [Comment] attached: Attachment next: Post }
  type Comment { text: String author: Named }
  type User implements Named { name: String email: String }
  type Robot implements Named { name: String model: String }`;

/** Both Yoga's executor and graphql's own, neither with the plugin. */
describe.each([
  [
    'Yoga',
    (schema, query, variables) => client(createYoga({ schema, logging: false })).post({ query, variables }),
  ],
  ['graphql', (schema, source, variableValues) => graphql({ schema, source, variableValues })],
])('under %s', (_, execute) => {
  async function selectionOf(query, variables) {
    let selection: unknown;
    const post = (_, __, ___, info) => {
      selection = lookAhead(info);
      return null;
    };
    const schema = createSchema({ typeDefs, resolvers: { Query: { post } } });
    expect(await execute(schema, query, variables)).toEqual({ data: { post: null } });
    return selection;
  }
  const query = `
    query ($yes: Boolean!, $count: Int) {
      post { headline: title ...Comments id @skip(if: $yes) }
      post {
        comments(first: $count, order: OLD) { author { ... on User { email } } }
        latest: comments { text }
        attached { __typename ... on Named { name } ... on Robot @include(if: false) { model } }
      }
    }
    fragment Comments on Post { comments(first: $count, order: OLD) { author { name } } }`;
  const variables = { yes: true, count: 3 };

  test.each([
    ['title', true],
    ['headline', false],
    ['id', false],
    ['name', false],
    ['comments/author/name', true],
    ['comments/*/email', true],
    ['*/email', false],
    ['**/email', true],
    ['**/title', true],
    ['comments/**', true],
    ['title/**', false],
    ['comments/**/author', true],
    ['comm*/t*', true],
    ['Post.comments/Comment.author/User.email', true],
    ['**/Robot.email', false],
    ['attached/Robot.name', true],
    ['attached/Named.name', true],
    ['attached/Robot.*', true],
    ['**/model', false],
  ])('contains(%j) is %s', async (glob, expected) => {
    const selection = await selectionOf(query, variables);
    expect(selection.contains(glob)).toBe(expected);
    expect(selection.getFields(glob).length > 0).toBe(expected);
  });

  test('fields come merged, with coerced arguments and a selection of their own', async () => {
    const selection = await selectionOf(query, variables);
    expect(selection.fieldNames).toEqual(['title', 'comments', 'attached']);
    expect(
      selection
        .getFields('comments')
        .map(({ alias, args, selection }) => [alias, args, selection.fieldNames]),
    ).toEqual([
      [undefined, { first: 3, order: 'OLD' }, ['author']],
      ['latest', { first: 10 }, ['text']],
    ]);
    expect(
      selection.getFields().map(({ path, parentTypes }) => `${path} on ${parentTypes.toSorted()}`),
    ).toEqual([
      'title on Post',
      'comments on Post',
      'comments/author on Comment',
      'comments/author/name on Robot,User',
      'comments/author/email on User',
      'comments on Post',
      'comments/text on Comment',
      'attached on Post',
      'attached/__typename on Robot,User',
      'attached/name on Robot,User',
    ]);
    expect([selection.containsAnyOf('id', 'title'), selection.containsAnyOf('id', 'next')]).toEqual([
      true,
      false,
    ]);
    expect([selection.containsAllOf('attached', 'title'), selection.containsAllOf('id', 'title')]).toEqual([
      true,
      false,
    ]);
  });

  test('fragments that expand to 2^40 fields leave contains quick, and getFields refuses', async () => {
    const fragments = range(40).map(
      (n) => `fragment F${n} on Post { a: next { ...F${n + 1} } b: next { ...F${n + 1} } }`,
    );
    const selection = await selectionOf(
      `{ post { title ...F1 } } ${fragments.join(' ')} fragment F41 on Post { id }`,
    );
    expect(
      ['**/id', '**/comments', '**/next/**/next/**/text'].map((glob) => selection.contains(glob)),
    ).toEqual([true, false, false]);
    expect(selection.getFields('**/title').map(({ path }) => path)).toEqual(['title']);
    expect(() => selection.getFields()).toThrow('"**" spans more than 10000 fields');
  });

  test.each(['', 'a//b', '/a', 'a.b.c', 'a**', 'a b'])('%j is refused as a glob', async (glob) => {
    const selection = await selectionOf('{ post { id } }');
    expect(() => selection.contains(glob)).toThrow(`"${glob}" is not a glob`);
  });
});
