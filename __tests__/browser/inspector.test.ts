import { execFileSync, execSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { start, startScript, stop } from '../support/processes.js';

const folder = mkdtempSync(join(tmpdir(), 'inspector-'));
let browser: unknown;

beforeAll(async () => {
  const tarball = execFileSync('npm', ['pack', '--silent', '--pack-destination', folder]).toString().trim();
  const peers = ['graphql', 'graphql-yoga', '@envelop/core', 'dataloader', 'express'].map(
    (name) => `${name}@${JSON.parse(readFileSync(`node_modules/${name}/package.json`, 'utf8')).version}`,
  );
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  execFileSync('npm', ['install', '--loglevel=error', `./${tarball}`, ...peers], { cwd: folder });
  copyFileSync('__tests__/browser/app.js', join(folder, 'app.js'));
  const executablePath = process.env.CHROMIUM ?? execSync('command -v chromium').toString().trim();
  browser = await chromium.launch({ executablePath, args: ['--disable-quic'] });
}, 240_000);
afterAll(async () => {
  await browser?.close();
  rmSync(folder, { recursive: true, force: true });
});

/** Opens the page of a fresh server. `problems` gathers errors, breaches of its policy, and requests to elsewhere. */
async function open(options = {}) {
  const { match, child } = await start(process.execPath, [join(folder, 'app.js')], { ready: /(http\S+)\n/ });
  const url = match[1];
  const page = await browser.newPage(options);
  const problems = [];
  page.on('pageerror', (error) => problems.push(error));
  page.on('console', (message) => problems.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
  await page.goto(`${url}?batching`);
  const post = (body) =>
    fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  return { page, post, problems, child };
}

const staggered = ['Ann', 'Bob', 'Cem'].map((name, index) => ({
  query: `query ${name} { user(id: ${index}) { team { id } } }`,
  extensions: { delayMs: 40 * index },
}));
const nPlusOne = { query: 'query Karma { users { karma } }' };
const textOf = async (locator) => (await locator.innerText()).replace(/\s+/g, ' ');

test('the page says what to do, then lists a request by itself, and draws its hold apart from its call', async () => {
  const { page, post, problems } = await open();
  await page.getByText('No requests yet').waitFor();
  expect(await page.getByRole('link', { name: 'GraphiQL' }).getAttribute('href')).toBe('/api/v2/gql');

  await post(staggered);
  const item = page.getByRole('button', { name: /Ann, Bob, Cem/ });
  expect(await textOf(item)).toMatch(/ms · 2 loader calls · about 4 more without merging$/);
  await item.click();
  const row = page.locator('.row').first();
  expect(await textOf(row)).toMatch(
    /^user 3 keys Waited .* for more keys, .* It waited for the request's other operations to start, .* From Query.user in Ann, Bob, Cem$/,
  );
  const [held, call] = await Promise.all(['.held', '.call'].map((bar) => row.locator(bar).boundingBox()));
  expect(held.width).toBeGreaterThan(100);
  expect(call.x).toBeCloseTo(held.x + held.width, 0);
  expect(await page.locator('.marks span').first().textContent()).toMatch(/^0.ms$/);
  expect(problems).toEqual([]);
});

test('an N+1 is marked, and the summary has it once, with its line and how often it occurred', async () => {
  const { page, post } = await open();
  for (const body of [nPlusOne, staggered, nPlusOne]) await post(body);
  await page.getByText('Summary of 3 requests').waitFor();
  const line = readFileSync('__tests__/browser/app.js', 'utf8').split('karma: ({')[0].split('\n').length;
  expect(await textOf(page.locator('.findings'))).toMatch(
    new RegExp(`^N\\+1 User.karma did its own I/O .*app\\.js:${line}:\\d+ · in 2 requests$`),
  );
  expect(await textOf(page.getByRole('row', { name: /^user/ }))).toMatch(/^user 1 3 [\d.]+ ms$/);
  await page.getByRole('button', { name: /Karma/ }).first().click();
  expect(await textOf(page.locator('.row .name'))).toBe('User.karma ×4 N+1');
});

test("markup in a loader's name is shown as text, and in an operation's is dropped", async () => {
  const { page, post, problems } = await open();
  await post([...staggered, { query: '{ users { id } }', operationName: '</script><img src=y>' }]);
  await page.getByText('Summary of 1 request').waitFor();
  expect(await textOf(page.locator('table'))).toContain('<img src=x onerror=alert(1)>');
  await page.getByRole('button', { name: /Ann/ }).click();
  expect(await textOf(page.locator('main'))).toMatch(/Cem, operation 4 .*<img src=x onerror=alert\(1\)>/);
  expect([await page.locator('img').count(), problems]).toEqual([0, []]);
});

test('it works by keyboard, and a new request leaves the focus and the open request alone', async () => {
  const { page, post } = await open();
  await post(staggered);
  await page.getByText('Summary of 1 request').waitFor();
  for (const key of ['Tab', 'ArrowDown']) await page.keyboard.press(key);
  await post(nPlusOne);
  await page.getByRole('button', { name: /Karma/ }).waitFor();
  expect(await textOf(page.locator(':focus strong'))).toBe('Ann, Bob, Cem');
  expect(await textOf(page.locator('h2'))).toBe('Ann, Bob, Cem');
  for (const key of ['Shift+Tab', 'Enter']) await page.keyboard.press(key);
  expect(await textOf(page.locator('h2'))).toBe('Karma');
});

test('on a phone in the dark nothing overflows, and a server that has gone is reported', async () => {
  const { page, post, child } = await open({ viewport: { width: 360, height: 700 }, colorScheme: 'dark' });
  await post([...staggered, nPlusOne]);
  await page.getByRole('button', { name: /Ann/ }).click();
  const look = () => [
    document.documentElement.scrollWidth,
    document.querySelector('.track').clientWidth > 300,
    getComputedStyle(document.body).backgroundColor,
  ];
  expect(await page.evaluate(look)).toEqual([360, true, 'rgb(20, 24, 31)']);
  await stop(child);
  await page.getByRole('status').getByText('does not answer').waitFor();
});

test.each([
  ['laptop', { width: 1280, height: 720 }],
  ['phone', { width: 375, height: 700 }],
])('on a %s, the first screen has the statements, the worst N+1 and its remedy', async (name, viewport) => {
  const { page, post, problems } = await open({ viewport });
  await post({ query: 'query Crowd { crowd { posts badges team { id } } }' });
  await page.getByRole('button', { name: /Crowd/ }).click();
  expect(await textOf(page.locator('.verdict'))).toBe(
    'This request sent 300 statements. 297 of them could go.',
  );
  const worst = page.locator('.findings li').first();
  expect(await textOf(worst)).toMatch(
    /User.badges .* 198 could go. .* year = \? Move it into a loader.*app\.js:\d+/,
  );
  const { y, height } = await worst.boundingBox();
  expect(y + height).toBeLessThan(viewport.height);
  expect(await textOf(page.locator('.rows'))).toContain('author_id = ? AND a <b OR b> c');
  expect([await page.evaluate(() => document.documentElement.scrollWidth), problems]).toEqual([
    viewport.width,
    [],
  ]);
  if (process.env.SCREENSHOT) await page.screenshot({ path: join(tmpdir(), `inspector-${name}.png`) });
});

test("the example's start page is the inspector, and only its deliberate N+1 is a finding", async () => {
  const { match } = await startScript(
    ['examples/spaceflight/start.ts', '--port', '0', '--strategy', 'CRITICAL_PATH'],
    {
      ready: /Inspector +(\S+)\/graphql/,
    },
  );
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 } });
  await page.goto(match[1]);
  await page.getByText('Summary of 3 requests').waitFor();
  expect(await page.locator('.findings li').allInnerTexts()).toEqual([
    expect.stringMatching(/Astronaut.firstLaunch.*examples\/spaceflight\/schema\.ts:\d+/s),
  ]);
  await page
    .getByRole('button', { name: /Armstrong/ })
    .first()
    .click();
  expect(await textOf(page.locator('.queue'))).toMatch(/slots in use.* waited .* caller/);
  await page.getByRole('button', { name: /FirstLaunches/ }).click();
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
}, 120_000);
