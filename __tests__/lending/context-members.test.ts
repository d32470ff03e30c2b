// The `context` option runs once for several queries. Each must still get what a run of its own would have given it.
import { io, range } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';

const ROLE = Symbol('role');
class User {
  constructor(readonly role: string) {}
}

const typeDefs = 'type Query { read: String }';
const operationOf = (role) => ({ query: '{ read }', extensions: { role } });
const roleOf = ({ params }) => params.extensions.role;
const withRole = (role) => ({ role });
const readRole = ({ role }) => role;
const readGrant = ({ grant }) => grant;
const ifAdmin = (role) => (role === 'admin' ? { role } : {});

/** For each: what an earlier hook puts on the context for a role, the factory, and what a resolver reads. */
const factories = {
  'returns the value that one operation has already': [withRole, () => ({ role: 'guest' }), readRole],
  'writes the value that one operation has already': [
    withRole,
    (context) => void Object.assign(context, { role: 'guest' }),
    readRole,
  ],
  'defines the value that one operation has already': [
    withRole,
    (context) => void Object.defineProperty(context, 'role', { value: 'guest' }),
    readRole,
  ],
  'spreads the context and overrides a member': [withRole, (all) => ({ ...all, role: 'guest' }), readRole],
  'deletes a member': [withRole, (context) => void delete context.role, readRole],
  'deletes a member that one operation lacks': [ifAdmin, (context) => void delete context.role, readRole],
  'reads a member that differs': [withRole, ({ role }) => ({ grant: role }), readGrant],
  'reads a member that one operation lacks': [ifAdmin, ({ role = 'none' }) => ({ grant: role }), readGrant],
  'refuses an operation by a member that differs': [
    withRole,
    ({ role }) => (role === 'admin' ? { grant: role } : Promise.reject(new Error('Forbidden'))),
    readGrant,
  ],
  'reads a class instance that differs': [
    (role) => ({ user: new User(role) }),
    ({ user }) => ({ grant: user.role }),
    readGrant,
  ],
  'reads data that lies beside a function': [
    (role) => ({ session: { role, signOut() {} } }),
    ({ session }) => ({ grant: session.role }),
    readGrant,
  ],
  'reads a Set that differs': [
    (role) => ({ roles: new Set([role]) }),
    ({ roles }) => ({ grant: roles.has('admin') }),
    readGrant,
  ],
  'reads a date that differs': [
    (role) => ({ since: new Date(role.charCodeAt(0)) }),
    ({ since }) => ({ grant: since.getTime() }),
    readGrant,
  ],
  'reads a getter that differs': [
    (role) => ({
      get role() {
        return role;
      },
    }),
    ({ role }) => ({ grant: role }),
    readGrant,
  ],
  'reads a symbol that differs': [(role) => ({ [ROLE]: role }), (all) => ({ grant: all[ROLE] }), readGrant],
  'returns the symbol that one operation has already': [
    (role) => ({ [ROLE]: role }),
    () => ({ [ROLE]: 'guest' }),
    (context) => context[ROLE],
  ],
  'writes into a nested object': [
    () => ({ services: { mail: { grant: 'none' } } }),
    ({ services }) => void Object.assign(services.mail, { grant: 'all' }),
    ({ services }) => services.mail.grant,
  ],
  'writes into a class instance': [
    () => ({ user: new User('guest') }),
    ({ user }) => void Object.assign(user, { role: 'member' }),
    ({ user }) => user.role,
  ],
  'adds to a Map': [
    () => ({ grants: new Map() }),
    ({ grants }) => void grants.set('read', 'all'),
    ({ grants }) => grants.get('read'),
  ],
  'keeps params under another name': [
    () => ({}),
    ({ params }) => ({ sent: params }),
    ({ sent }) => sent.extensions.role,
  ],
  'seals the context': [
    withRole,
    (context) => void Object.seal(Object.assign(context, { grant: 'all' })),
    (context) => `${context.grant} ${context.role} ${roleOf(context)}`,
  ],
  'freezes the context': [
    withRole,
    (context) => void Object.freeze(Object.assign(context, { grant: 'all' })),
    (context) => `${context.grant} ${context.role} ${roleOf(context)}`,
  ],
};

describe.each(placements.filter(([, place]) => place === 'last'))('%s', (strategy, place) => {
  const { serve, plain } = servers(strategy, place);
  const appOf = (membersOf, read, turnsApart) => {
    let started = 0;
    const addMembers = ({ context }) =>
      void Object.defineProperties(context, Object.getOwnPropertyDescriptors(membersOf(roleOf(context))));
    return {
      typeDefs,
      resolvers: { Query: { read: (_, __, context) => String(read(context)) } },
      context: () => io(turnsApart * started++, {}),
      plugins: [{ onContextBuilding: addMembers }],
    };
  };

  describe.each([
    ['a sync factory', (factory) => factory, 0],
    ['an async factory', (factory) => (context) => io(2).then(() => factory(context)), 0],
    ['with late operations, a factory', (factory) => factory, 8],
    ['under partitionBy, a factory', (factory) => factory, 0, ({ request }) => request.method],
  ])('%s', (...[, timed, turnsApart, partitionBy]) => {
    // With `partitionBy`, it is the app that says which params may share a run.
    const names = Object.keys(factories).filter((name) => !(partitionBy && name.includes('params')));

    test.each(names)('that %s', async (name) => {
      const [membersOf, factory, read] = factories[name];
      const context = timed(factory);
      const hook = { onContextBuilding: async (event) => event.extendContext(await context(event.context)) };
      for (const roles of ['guest admin guest', 'admin guest admin']) {
        const operations = roles.split(' ').map(operationOf);
        const app = () => appOf(membersOf, read, turnsApart);
        const plainApp = app();
        const expected = await plain({ ...plainApp, plugins: [...plainApp.plugins, hook] }).post(operations);
        const { post } = serve({ ...app(), options: { share: [], context, partitionBy } });
        expect(firstFields(await post(operations))).toEqual(firstFields(expected));
      }
    });
  });

  test.each([
    ['leaves alone a member that differs', withRole, () => ({})],
    ['reads equal data', () => ({ user: { roles: ['guest'] } }), ({ user }) => ({ roles: user.roles })],
    ['reads equal instances', () => ({ user: new User('guest'), log() {} }), (all) => ({ ...all })],
    [
      'reads data with a cycle',
      () => {
        const tree = { leaves: range(3) };
        return { tree: Object.assign(tree, { root: tree }) };
      },
      ({ tree }) => ({ size: tree.leaves.length }),
    ],
  ])('a factory that %s runs once', async (_, membersOf, factory) => {
    const context = jest.fn(factory);
    const { post } = serve({ ...appOf(membersOf, roleOf, 2), options: { share: [], context } });
    expect(firstFields(await post(['guest', 'admin'].map(operationOf)))).toEqual(['guest', 'admin']);
    expect(context).toHaveBeenCalledTimes(1);
  });
});
