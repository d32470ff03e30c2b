import { isHousekeeping, sqlShape } from '../../src/statements/sql-shape.js';
import { urlShape } from '../../src/statements/url-shape.js';
import { range } from '../support/io.js';

test.each([
  ["SELECT t1.a2 FROM t1\n WHERE b = 'it''s' AND c = -1.5e3", 'SELECT t1.a2 FROM t1 WHERE b = ? AND c = ?'],
  ['SELECT $é$ hush $$ hush $é$ AS a, $$hush$$ AS b', 'SELECT ? AS a, ? AS b'],
  ["SELECT E'\\' hush' AS a, x'ff' AS b, true AS c", 'SELECT ? AS a, ? AS b, ? AS c'],
  ["SELECT 'a\\' hush' AS a", 'SELECT ?'],
  ["SELECT 'hush", 'SELECT ?'],
  ['SELECT a /* hush /* hush */ hush */ FROM t -- hush', 'SELECT a FROM t'],
  ['SELECT a #!hush\nFROM t', 'SELECT a FROM t'],
  ["SELECT a # length('x\nhush')", 'SELECT a'],
  ["SELECT a #>> '{hush}' FROM t", 'SELECT a #>> ? FROM t'],
  [
    'SELECT `a` FROM t WHERE b = "hush" AND c IN ("hush", "hush")',
    'SELECT `a` FROM t WHERE b = ? AND c IN (?)',
  ],
  [
    'update "t" set "a" = $1, "b" = $2 where "c" = $3 and "d" > $4',
    'update "t" set "a" = ?, "b" = ? where "c" = ? and "d" > ?',
  ],
  ['select 1 where "a" in (select "b" from "t")', 'select ? where "a" in (select "b" from "t")'],
  ['SELECT a FROM t WHERE b IN ($1, $2,$3) OR c = :name', 'SELECT a FROM t WHERE b IN (?) OR c = ?'],
  ["INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c')", 'INSERT INTO t VALUES (?)'],
  [
    'SELECT concat("hush", a), "hush" FROM t ORDER BY field(a, "hush")',
    'SELECT concat(?, a), ? FROM t ORDER BY field(a, ?)',
  ],
  ["SELECT a -- note\r, 'x\nhush'", 'SELECT a'],
  ["SELECT a -- it's\r\nFROM t", 'SELECT a FROM t'],
  ["SELECT a FROM t WHERE b LIKE 'hush' ESCAPE '\\' AND c", 'SELECT a FROM t WHERE b LIKE ? ESCAPE ? AND c'],
  [
    'SELECT a FROM t WHERE t.b = 1 OR t.b = 2 or t.b = 3 OR at.b = 4',
    'SELECT a FROM t WHERE t.b = ? OR at.b = ?',
  ],
  ['SELECT a FROM t WHERE (b = 1 AND c = 2) OR (b = 3 AND c = 4)', 'SELECT a FROM t WHERE (b = ? AND c = ?)'],
])('the shape of %j', (text, shape) => expect(sqlShape(text)).toBe(shape));

test('in PostgreSQL, text in double quotes is always a name', () =>
  expect(sqlShape('SELECT "a" FROM t WHERE b > "c"', true)).toBe('SELECT "a" FROM t WHERE b > "c"'));

test.each([
  ['BEGIN; SET LOCAL ROLE app;', true],
  ["select set_config('app.user', '1', true)", true],
  ['FETCH 100 FROM report', true],
  ["select set_config('app.user', name, true) from users", false],
  ['BEGIN; SELECT a FROM t; COMMIT', false],
])('%j is housekeeping: %p', (text, is) => expect(isHousekeeping(sqlShape(text))).toBe(is));

test('long statements keep their ends, and stay apart wherever they differ', () => {
  const select = (columns, where) => sqlShape(`SELECT ${columns.join(', ')} FROM users WHERE ${where}`);
  const columns = range(300).map((index) => `"users"."column_${index}"`);
  const shapes = [
    select(columns, 'id = 1'),
    select(columns, 'id = 22'),
    select(columns, 'team = 1'),
    select(columns.with(150, 'other'), 'id = 1'),
  ];
  expect(shapes.map((shape) => shapes.indexOf(shape))).toEqual([0, 0, 2, 3]);
  expect(shapes[0]).toMatch(/^SELECT .{300,450} FROM users WHERE id = \?$/);
});

test.each([
  ['a list', `SELECT a IN (${'1, '.repeat(3.4e6)}1)`],
  ['names', `SELECT ${'"a", '.repeat(2e6)}`],
  ['one word', 'a'.repeat(1e7)],
  ['brackets', '('.repeat(1e7)],
  ['comments', '/*'.repeat(5e6)],
])('10 MB of %s give a short shape', (_, text) => expect(sqlShape(text).length).toBeLessThan(450));

test.each([
  ['https://me:hush@api.test/v1/users/42/posts?token=hush#hush', 'GET api.test/v1/users/?/posts'],
  ['https://api.test/users/hush', 'GET api.test/users/?'],
  ['https://api.test/hush%40mail.test/3f2a9c1e-77aa', 'GET api.test/?/?'],
  ['https://given.api.test/given/repos', 'GET ?.api.test/?/repos'],
])('the shape of %s', (url, shape) =>
  expect(urlShape('GET', new URL(url), new Set(['given'])).shape).toBe(shape),
);
