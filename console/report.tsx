/** The page that `analyze --html` writes. Its data is in the page itself. */
import { render } from 'preact';
import { ActivityBrowser } from './activity/browser.js';
import type { Source } from './activity/source.js';
import type { Report } from './api/types.js';
import { parseJson } from './parts/text.js';

const { file, notes, activities } = parseJson(document.getElementById('report')?.textContent ?? '') as Report;

function present<T>(value: T | undefined): Promise<T> {
  return value === undefined
    ? Promise.reject(new Error('The capture does not hold that.'))
    : Promise.resolve(value);
}

const find = (id: string): Report['activities'][number] | undefined =>
  activities.find(({ view }) => view.id === id);

const source: Source = {
  list: ({ kind, q = '', offset = 0, limit }) => {
    const words = String(q).toLowerCase().split(/\s+/);
    const found = activities.filter(
      ({ view, text }) => (kind ?? view.kind) === view.kind && words.every((word) => text.includes(word)),
    );
    const page = found.slice(Number(offset), Number(offset) + Number(limit));
    return present({
      total: found.length,
      items: page.map(({ view }) => ({ ...view, findingCount: view.findings.length })),
    });
  },
  view: (id) => present(find(id)?.view),
  message: (id, key) => present(find(id)?.messages[key]),
};

document.title = `${file} · mcptt-gateway`;
render(
  <>
    <header class="top">
      <h1>mcptt-gateway</h1>
      <span>{file}</span>
    </header>
    {notes.map((note) => (
      <p class="banner">{note}</p>
    ))}
    <main>
      <ActivityBrowser
        source={source}
        defaultKind={activities.some(({ view }) => view.kind === 'call') ? 'call' : 'all'}
      />
    </main>
  </>,
  document.body,
);
