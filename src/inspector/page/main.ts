// The inspector's page. `npm run build:page` bundles this folder into `../page.generated.ts`.
import type { InspectedRequest, InspectorData } from '../data.js';
import { type Child, element, withAttributes } from './dom.js';
import { TITLES } from './findings.js';
import { emptyView, summaryView } from './summary.js';
import { factsOf, requestView, titleOf } from './waterfall.js';

const POLL_MS = 1000;

const status = withAttributes(element('p.status'), { role: 'status' });
const summaryButton = element('button.summary', 'Summary');
const list = element('ol');
const nav = withAttributes(element('nav', summaryButton, list), { 'aria-label': 'Recent requests' });
const main = withAttributes(element('main'), { tabindex: '0' });
document.body.append(element('header', element('h1', 'Batch inspector'), status), nav, main);

let data: InspectorData | undefined;
/** It stays open when newer requests have pushed it out of the list. */
let opened: InspectedRequest | undefined;
/** Items are kept from one update to the next, so that the keyboard's focus stays where it is. */
const items = new Map<string, HTMLElement>();
const keyOf = ({ id, at }: InspectedRequest): string => `${id} ${at}`;

function show(...children: Child[]): void {
  main.replaceChildren(element('div', ...children));
}

function open(request: InspectedRequest | undefined): void {
  opened = request;
  const current = request === undefined ? summaryButton : items.get(keyOf(request))?.firstElementChild;
  for (const button of Array.from(nav.querySelectorAll('button')))
    button.setAttribute('aria-current', String(button === current));
  if (request !== undefined) show(...requestView(request));
  else show(...(data?.requests.length ? summaryView(data) : emptyView(location.pathname)));
}

function itemFor(request: InspectedRequest): HTMLElement {
  const kinds = new Set(request.findings.map(({ kind }) => TITLES[kind]));
  const button = element(
    'button',
    element('strong', titleOf(request, 3)),
    element('time.quiet', new Date(request.at).toLocaleTimeString('en-GB')),
    element(
      'span.facts.quiet',
      factsOf(request),
      ...[...kinds].flatMap((kind) => [' ', element('span.badge', kind)]),
    ),
  );
  button.addEventListener('click', () => open(request));
  return element('li', button);
}

function update(next: InspectorData): void {
  data = next;
  const kept = new Set(next.requests.map(keyOf));
  for (const [key, item] of items) if (!kept.has(key) && items.delete(key)) item.remove();
  for (const request of next.requests.toReversed()) {
    if (items.has(keyOf(request))) continue;
    const item = itemFor(request);
    items.set(keyOf(request), item);
    list.prepend(item);
  }
  nav.hidden = items.size === 0 && opened === undefined;
  if (opened === undefined) open(undefined);
}

summaryButton.addEventListener('click', () => open(undefined));
nav.addEventListener('keydown', (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const buttons = Array.from(nav.querySelectorAll('button'));
  const next = step && buttons[buttons.indexOf(event.target as HTMLButtonElement) + step];
  if (!next) return;
  event.preventDefault();
  next.focus();
  next.click();
});

// Other parameters are kept, since `authorize` may read one.
const source = new URL(location.href);
source.searchParams.set('batching', 'json');
let etag = '';

async function poll(): Promise<void> {
  try {
    const response = await fetch(source, { headers: etag ? { 'if-none-match': etag } : {} });
    if (response.status !== 304) {
      const next = (await response.json()) as InspectorData;
      if (!Array.isArray(next.requests)) throw new Error('The answer is not the data.');
      etag = response.headers.get('etag') ?? '';
      update(next);
    }
    status.textContent = '';
  } catch {
    status.textContent = 'The server does not answer, or no longer lets you in. Trying again…';
  }
  setTimeout(poll, POLL_MS);
}
poll();
