/** A searchable list of activities beside the chosen one. The live console and an analysed capture share it. */
import { activityPane } from './activity.js';
import { arrowKeys, badge, el, empty, markChosen, refill } from './dom.js';
import { callTypeBadges, parties, plural, shortName, stateBadge, time } from './format.js';

const KINDS = { call: 'Calls', session: 'Sessions', request: 'Other requests', '': 'Everything' };

function item(summary, onChoose) {
  return el(
    'button.item',
    { 'data-key': summary.id, onclick: () => onChoose(summary.id) },
    el('span.line', {}, el('strong', {}, parties(summary, shortName)), time(summary.startedAt)),
    el('small', {}, [summary.displayName, summary.procedure].filter(Boolean).join(' · ')),
    el(
      'span.badges',
      {},
      stateBadge(summary.state),
      callTypeBadges(summary.callType),
      summary.findingCount > 0 && badge(plural(summary.findingCount, 'finding'), 'warn'),
    ),
  );
}

/** `source` has `list({ kind, q })`, `view(id)` and `chosen(id)`, and what `activityPane` needs. */
export function activityBrowser(source, { id: first, kind: firstKind = 'call' } = {}) {
  const pane = activityPane(source, choose);
  const search = el('input', {
    type: 'search',
    placeholder: 'Search (press /)',
    'aria-label': 'Search by user, group, peer, Call-ID, state or rule',
    oninput: refreshList,
  });
  const options = Object.entries(KINDS).map(([value, text]) =>
    el('option', { value, selected: value === firstKind }, text),
  );
  const kind = el('select', { 'aria-label': 'Kind of activity', onchange: refreshList }, options);
  const list = arrowKeys(el('div.items', { role: 'group', 'aria-label': 'Activities' }));
  const aside = el('aside', {}, el('div.filters', {}, search, kind), list);
  let chosen = first;
  let listings = 0;
  let drawnList;
  let drawnView;

  async function refreshList() {
    const listing = ++listings;
    const query = { kind: kind.value, q: search.value };
    const { total, items, error } = await source.list(query).catch((error) => ({ items: [], error }));
    if (listing !== listings) return;
    const state = JSON.stringify([total, items, error?.message, query]);
    if (state === drawnList) return;
    drawnList = state;
    refill(
      list,
      items.map((summary) => item(summary, choose)),
      items.length === 0 && empty(error?.message ?? (query.q === '' ? 'None yet.' : 'Nothing matches.')),
      total > items.length && empty(`The newest ${items.length} of ${total}. Search to find the rest.`),
    );
    markChosen(list, chosen);
    if (chosen === undefined && items.length > 0) await choose(items[0].id);
  }

  async function refreshView() {
    const id = chosen;
    if (id === undefined) return pane.say('Choose an activity to see its messages.');
    const view = await source.view(id).catch((error) => error);
    if (id !== chosen) return;
    // Drawing again would clear the reader's selection of text, so only a change is drawn.
    const state = view instanceof Error ? view.message : JSON.stringify({ ...view, watchedUntil: 0 });
    if (state === drawnView) return;
    drawnView = state;
    if (view instanceof Error) pane.say(view.message);
    else pane.show(view);
  }

  async function choose(id) {
    chosen = id;
    markChosen(list, id);
    source.chosen?.(id);
    await refreshView();
  }

  return {
    element: el('div.browser', {}, aside, pane.element),
    refresh: () => Promise.all([refreshList(), refreshView()]),
  };
}

document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target.closest('input, select')) return;
  event.preventDefault();
  document.querySelector('input[type=search]')?.focus();
});
