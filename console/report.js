/** The page that `analyze --html` writes. Its data is in the page itself. */
import { activityBrowser } from './browser.js';
import { el, fill } from './dom.js';

const { file, notes, activities } = JSON.parse(document.getElementById('report').textContent);
const find = (id) => activities.find(({ view }) => view.id === id);

async function list({ kind, q }) {
  const words = q.toLowerCase().split(/\s+/);
  const items = activities
    .filter(({ view, text }) => [view.kind, ''].includes(kind) && words.every((word) => text.includes(word)))
    .map(({ view }) => ({ ...view, rungs: undefined, findingCount: view.findings.length }));
  return { total: items.length, items };
}

const browser = activityBrowser(
  {
    list,
    view: async (id) => find(id).view,
    message: async (id, key) => find(id).messages[key],
    actions: () => [],
  },
  { kind: activities.some(({ view }) => view.kind === 'call') ? 'call' : '' },
);

document.title = `${file} · mcptt-gateway`;
fill(
  document.body,
  el('header.top', {}, el('h1', {}, 'mcptt-gateway'), el('span', {}, file)),
  notes.map((note) => el('p.banner', {}, note)),
  el('main', {}, browser.element),
);
await browser.refresh();
