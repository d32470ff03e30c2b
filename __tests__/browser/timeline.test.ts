import { execSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { startScript } from '../support/processes.js';

let browser: unknown;
let page: unknown;
let origin: string;
const requested = [];

beforeAll(async () => {
  const { match } = await startScript(['examples/spaceflight/start.ts', '--port', '0'], {
    ready: /Timeline +(\S+)\n/,
  });
  origin = match[1];
  const executablePath = process.env.CHROMIUM ?? execSync('command -v chromium').toString().trim();
  browser = await chromium.launch({ executablePath, args: ['--disable-quic'] });
  page = await browser.newPage({ viewport: { width: 1200, height: 700 } });
  page.on('request', (request) => requested.push(request.url()));
}, 120_000);
afterAll(() => browser?.close());

beforeEach(async () => {
  await page.goto(origin);
  await page.locator('section').first().waitFor();
});

async function run(text) {
  await page.locator('textarea').fill(text);
  await page.getByRole('button', { name: 'Run' }).click();
  await page.locator('button:enabled').waitFor();
}
const counts = async () =>
  (await page.locator('section strong').allTextContents()).map((text) => Number.parseInt(text, 10));

test('the page shows four waterfalls, from its own assets alone', async () => {
  expect(await page.locator('h2').allTextContents()).toEqual([
    'loaders shared per request',
    'LEVEL_DISPATCHED',
    'SYNC_EXHAUSTION',
    'CRITICAL_PATH',
  ]);
  const [plain, level, sync, path] = await counts();
  expect(level).toBe(10);
  // The median run is shown. A server's first makes 9, and later ones 7, once it knows where the fields lead.
  expect([7, 9]).toContain(sync);
  expect(path).toBeLessThan(plain);
  expect(plain).toBeGreaterThan(10);
  const bars = await page.locator('section:nth-child(3) .bar').all();
  expect(bars).toHaveLength(1 + sync);
  expect((await bars.at(-1).boundingBox()).x).toBeGreaterThan((await bars[0].boundingBox()).x);
  expect(requested.filter((url) => !url.startsWith(origin))).toEqual([]);
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });
});

test('edited operations run, with their fragments', async () => {
  await run('{ astronaut(id: 1) { ...N } } { astronaut(id: 2) { id } } fragment N on Astronaut { name }');
  expect((await counts()).slice(1)).toEqual([1, 1, 1]);
  expect(await page.locator('.error').count()).toBe(0);
});

test.each([
  ['a validation error', '{ astronaut(id: "<img src=x>") { id } }', '.error'],
  ['a syntax error', '{ "<img src=x>" }', '#problem'],
])('markup in %s stays text', async (_, text, where) => {
  await run(text);
  expect(await page.locator(where).first().textContent()).toContain('<img src=x>');
  expect(await page.locator('img').count()).toBe(0);
});
