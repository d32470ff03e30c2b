import 'reflect-metadata';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { batchDelegateToSchema } from '@graphql-tools/batch-delegate';
import { YogaDriver } from '@graphql-yoga/nestjs';
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Args,
  GraphQLModule,
  Mutation,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { batchResolver, useBatchDispatch } from 'envelop-batch-dispatch';
import { parse } from 'graphql';
import * as modules from 'graphql-modules';
import { createSchema } from 'graphql-yoga';
import { blog, eventQuery, expectFreshEvents, typeDefs } from '../support/blog.js';
import { io, range } from '../support/io.js';
import { client, eventStream, payloads, server, strategies } from '../support/server.js';

async function expectAll(db, { post, send }) {
  await db.expectOneCallPerLevel(post);
  await db.expectFreshMutations(post);
  await expectFreshEvents(payloads(await send(eventQuery, eventStream)));
}

describe.each(strategies)('%s', (strategy) => {
  test('graphql-modules, with operation-scoped providers', async () => {
    const db = blog();
    @modules.Injectable({ scope: modules.Scope.Operation })
    class Repository {
      team = db.teamLoader();
      user = db.userLoader();
    }
    const resolvers = db.resolvers(
      ...['team', 'user'].map(
        (name) =>
          ({ injector }, id) =>
            injector.get(Repository)[name].load(id),
      ),
    );
    const application = modules.createApplication({
      modules: [
        modules.createModule({ id: 'blog', typeDefs: parse(typeDefs), resolvers, providers: [Repository] }),
      ],
    });
    const sharedContext = async () =>
      application.createOperationController({ context: await db.lookUpSession() }).context;
    await expectAll(db, server({ strategy, adopt: true, schema: application.schema, sharedContext }));
  });

  test('NestJS on its Yoga driver, with request-scoped providers', async () => {
    const db = blog();
    const plain = db.resolvers(
      (repository, id) => repository.team.load(id),
      (repository, id) => repository.user.load(id),
    );
    @Injectable({ scope: Scope.REQUEST })
    class Repository {
      team = db.teamLoader();
      user = db.userLoader();
    }
    @Resolver('User')
    class Users {
      constructor(readonly repository: Repository) {}
      @Query() users(@Args() args) {
        return plain.Query.users(undefined, args);
      }
      @Mutation() rename(@Args() args) {
        return plain.Mutation.rename(undefined, args, this.repository);
      }
      @ResolveField() team(@Parent() user) {
        return plain.User.team(user, {}, this.repository);
      }
    }
    @Resolver('Team')
    class Teams {
      constructor(readonly repository: Repository) {}
      @ResolveField() owner(@Parent() team) {
        return plain.Team.owner(team, {}, this.repository);
      }
    }
    @Resolver()
    class Events {
      @Subscription() renamed() {
        return plain.Subscription.renamed.subscribe();
      }
    }
    // Nest makes its request-scoped providers once for each id that it finds on the context or its `req`.
    const { REQUEST_CONTEXT_ID } = await import('@nestjs/core/router/request/request-constants.js');
    const { ContextIdFactory } = await import('@nestjs/core');
    const context = async () => ({
      ...(await db.lookUpSession()),
      [REQUEST_CONTEXT_ID]: ContextIdFactory.create(),
    });
    const plugins = [useBatchDispatch({ strategy, adopt: true, context, maxWaitMs: 4000 })];
    @Module({
      imports: [GraphQLModule.forRoot({ driver: YogaDriver, typeDefs, batching: true, plugins })],
      providers: [Repository, Users, Teams, Events],
    })
    class App {}

    const nest = await NestFactory.create(App, { logger: false, forceCloseConnections: true });
    await nest.listen(0, '127.0.0.1');
    try {
      const url = `${await nest.getUrl()}/graphql`;
      await expectAll(db, client({ fetch: (_, init) => fetch(url, init) }));
    } finally {
      await nest.close();
    }
  });

  describe('an Apollo Federation subgraph', () => {
    const sdl = parse(typeDefs.replace('type User', 'type User @key(fields: "id")'));
    const entities = (from, selection) => ({
      query: `query ($all: [_Any!]!) { _entities(representations: $all) { ... on User { ${selection} } } }`,
      variables: { all: range(10, from).map((id) => ({ __typename: 'User', id })) },
    });
    function subgraph(db, __resolveReference) {
      const resolvers = db.resolvers(
        ({ team }, id) => team.load(id),
        ({ user }, id) => user.load(id),
      );
      Object.assign(resolvers.User, { __resolveReference });
      const sharedContext = async () => ({
        ...(await db.lookUpSession()),
        team: db.teamLoader(),
        user: db.userLoader(),
      });
      return server({
        strategy,
        adopt: true,
        schema: buildSubgraphSchema({ typeDefs: sdl, resolvers }),
        sharedContext,
      });
    }

    test('batches below its entities', async () => {
      const db = blog();
      const { post, send } = subgraph(db, (reference) => reference);
      await db.expectOneCallPerLevel(post, (from) => entities(from, 'team { owner { id } }'), '_entities');
      await db.expectFreshMutations(post);
      await expectFreshEvents(payloads(await send(eventQuery, eventStream)));
    });

    const operations = [1, 11, 21].map((from) => entities(from, 'id'));
    const results = [1, 11, 21].map((from) => ({
      data: { _entities: range(10, from).map((id) => ({ id })) },
    }));

    test('batches the loads of __resolveReference, each after a check', async () => {
      const db = blog();
      const { post } = subgraph(db, ({ id }, { user }) => db.check(id).then(() => user.load(id)));
      for (const _ of range(2)) expect(await post(operations)).toEqual(results);
      expect(db.calls).toEqual(range(2).map(() => ['user', range(30)]));
    });

    test('gives a batchResolver all representations in one call', async () => {
      const resolve = jest.fn((references) =>
        io(
          1,
          references.map(({ id }) => ({ id })),
        ),
      );
      expect(await subgraph(blog(), batchResolver(resolve)).post(operations)).toEqual(results);
      expect(resolve.mock.calls.map(([references]) => references.map(({ id }) => id))).toEqual([range(30)]);
    });
  });

  test('@graphql-tools/batch-delegate', async () => {
    const db = blog();
    const remote = createSchema({
      typeDefs: `type Query { team(ids: [Int]): [Team] user(ids: [Int]): [User] } type User { id: Int! } type Team { id: Int! name: String }`,
      resolvers: {
        Query: { team: (_, { ids }) => db.fetchTeams(ids), user: (_, { ids }) => db.fetchUsers(ids) },
      },
    });
    const selectionSet = (text) => parse(text).definitions[0].selectionSet;
    const delegate = (fieldName, fields) => (context, key, info) =>
      batchDelegateToSchema({
        schema: remote,
        operation: 'query',
        fieldName,
        key,
        context,
        info,
        selectionSet: selectionSet(fields),
        returnType: info.schema.getType(fieldName === 'team' ? 'Team' : 'User'),
      });
    // It keeps its loaders per root value, or without one per operation's context.
    const shareRoot = {
      onExecute: ({ args, context }) => void Object.assign(args, { rootValue: context.root }),
    };
    await expectAll(
      db,
      server({
        strategy,
        typeDefs,
        resolvers: db.resolvers(delegate('team', '{ id name }'), delegate('user', '{ id }')),
        adopt: true,
        sharedContext: async () => ({ ...(await db.lookUpSession()), root: {} }),
        after: [shareRoot],
      }),
    );
  });
});
