import { get, NeedsToken, setToken, watch } from './api.js';
import { callsPage } from './calls.js';
import { badge, el, fill } from './dom.js';
import { explainPage } from './explain.js';
import {
  affiliationsPage,
  decisionsPage,
  dropsPage,
  findingsPage,
  peersPage,
  sessionsPage,
} from './tables.js';

const PAGES = new Map([
  ['Calls', callsPage],
  ['Findings', findingsPage],
  ['Sessions', sessionsPage],
  ['Affiliations', affiliationsPage],
  ['Peers', peersPage],
  ['Decisions', decisionsPage],
  ['Drops', dropsPage],
  ['Explain', explainPage],
]);
/** Some things change with time alone, such as an answer becoming overdue. */
const IDLE_REFRESH_MS = 5000;

const links = new Map(
  [...PAGES.keys()].map((name) => [name, el('a', { href: `#${name.toLowerCase()}` }, name)]),
);
const status = el('span.status', { role: 'status' });
const main = el('main');
let page;
let refreshing = false;
let stale = false;

function route() {
  const [path, id] = location.hash.slice(1).split('/');
  const name = [...PAGES.keys()].find((known) => known.toLowerCase() === path) ?? 'Calls';
  for (const [other, link] of links) link.setAttribute('aria-current', other === name ? 'page' : 'false');
  document.title = `${name} · mcptt-gateway`;
  page = PAGES.get(name)(id ? decodeURIComponent(id) : undefined);
  fill(main, page.element);
  void page.refresh();
}

function showStatus(text, tone) {
  if (status.textContent !== text) fill(status, badge(text, tone));
}

async function refreshStatus() {
  try {
    const { ready, reasons } = await get('status');
    showStatus(ready ? 'ready' : `not ready: ${reasons.join('; ')}`, ready ? 'good' : 'warn');
  } catch (error) {
    if (error instanceof NeedsToken) location.reload();
    else showStatus('disconnected', 'bad');
  }
}

/** One at a time, and none while the tab is hidden: the gateway has calls to carry. */
async function refresh() {
  stale = true;
  if (refreshing || document.hidden) return;
  refreshing = true;
  stale = false;
  await Promise.allSettled([page.refresh(), refreshStatus()]);
  refreshing = false;
  if (stale) await refresh();
}

function askForToken(message) {
  const input = el('input', {
    type: 'password',
    required: true,
    pattern: '[!-~]+',
    autocomplete: 'current-password',
  });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(input.value);
    void start();
  };
  const form = el(
    'form.sign-in',
    { onsubmit },
    el('h1', {}, 'mcptt-gateway'),
    el('label', {}, 'Token (http.token in the configuration)', input),
    message && el('p.callout.bad', { role: 'alert' }, message),
    el('button.primary', {}, 'Open the console'),
  );
  fill(document.body, el('main', {}, form));
  input.focus();
}

async function start() {
  const refusal = await get('status').catch((error) => error);
  if (refusal instanceof NeedsToken) return askForToken(refusal.message);
  const nav = el('nav', { 'aria-label': 'Pages' }, [...links.values()]);
  fill(document.body, el('header.top', {}, el('h1', {}, 'mcptt-gateway'), nav, status), main);
  route();
  addEventListener('hashchange', route);
  document.addEventListener('visibilitychange', refresh);
  setInterval(refresh, IDLE_REFRESH_MS);
  watch(refresh, () => showStatus('disconnected', 'bad'));
}

await start();
