import { get, request } from './api.js';
import { activityBrowser } from './browser.js';
import { el } from './dom.js';
import { parties } from './format.js';

const path = (id) => `activities/${encodeURIComponent(id)}`;

async function download({ id, kind }) {
  const response = await request(`${path(id)}/capture`);
  const href = URL.createObjectURL(await response.blob());
  el('a', { href, download: `${kind}-${id}.pcapng` }).click();
  URL.revokeObjectURL(href);
}

async function end(view) {
  if (!confirm(`End the call ${parties(view)} on both legs?`)) return;
  await request(`calls/${encodeURIComponent(view.id)}`, { method: 'DELETE' });
}

function actions(view) {
  const button = (key, text, action) =>
    el(
      'button.plain',
      { 'data-key': key, onclick: () => action(view).catch((error) => alert(error.message)) },
      text,
    );
  const live = view.kind === 'call' && view.endedAt === undefined;
  return [button('download', 'Download pcapng', download), live && button('end', 'End call', end)];
}

export function callsPage(id) {
  const source = {
    list: (query) => get('activities', query),
    view: (id) => get(path(id)),
    message: (id, key) => get(`${path(id)}/messages/${key}`),
    chosen: (id) => history.replaceState(null, '', `#calls/${encodeURIComponent(id)}`),
    actions,
  };
  return activityBrowser(source, { id });
}
