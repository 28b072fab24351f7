/** Live calls and the history, with its search. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { ActivityBrowser, type Filtering } from '../activity/browser.js';
import type { Source } from '../activity/source.js';
import { useMayOperate } from '../api/caller.js';
import { download, get, request } from '../api/client.js';
import type { View } from '../api/types.js';
import { localInput, parties } from '../parts/text.js';
import { Action } from '../parts/widgets.js';
import { explainHref } from './explain.js';

const TIMES = { from: 'From', until: 'Until' };
const TEXTS = {
  user: 'User',
  group: 'Group',
  peer: 'Peer',
  address: 'IP address',
  status: 'SIP status',
  warning: 'Warning code',
  finding: 'Finding code',
  icid: 'ICID',
};

function Actions({ view }: { view: View }): VNode {
  const { id, kind } = view;
  const mayEnd = useMayOperate() && kind === 'call' && view.endedAt === undefined;
  return (
    <>
      {view.rungs.length > 0 && (
        <Action act={() => download('api/activities/:id/capture', { id }, `${kind}-${id}.pcapng`)}>
          Download pcapng
        </Action>
      )}
      {mayEnd && (
        <Action
          question={`End the call ${parties(view)} on both legs?`}
          act={() => request('DELETE', `api/calls/${encodeURIComponent(id)}`)}
        >
          End call
        </Action>
      )}
    </>
  );
}

function HistorySearch({ filters, setFilters }: Filtering): VNode {
  const names = [...Object.keys(TIMES), ...Object.keys(TEXTS)];
  const given = names.filter((name) => filters[name] !== undefined);
  const [open, setOpen] = useState(false);
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    const form = new FormData(event.currentTarget as HTMLFormElement);
    const valueOf = (name: string): string | number => {
      const text = (form.get(name) as string).trim();
      return name in TIMES && text !== '' ? new Date(text).getTime() : text;
    };
    setFilters(Object.fromEntries(names.map((name) => [name, valueOf(name)])));
    setOpen(false);
  };
  const clear = (): void => setFilters(Object.fromEntries(names.map((name) => [name, undefined])));
  const timeOf = (name: string): string =>
    Number(filters[name]) > 0 ? localInput(Number(filters[name])) : '';
  return (
    <>
      <div class="row">
        <label class="check">
          <input
            type="checkbox"
            checked={filters.problems === 'true'}
            onChange={(event) => setFilters({ problems: event.currentTarget.checked ? 'true' : undefined })}
          />
          Faults only
        </label>
        <button class="link" aria-expanded={open} onClick={() => setOpen(!open)}>
          Filters
        </button>
        <Action act={() => download('api/activities.csv', { ...filters, offset: undefined }, 'calls.csv')}>
          CSV
        </Action>
      </div>
      {open && (
        <form class="history-search" onSubmit={onSubmit}>
          {Object.entries(TIMES).map(([name, label]) => (
            <label class="whole">
              {label}
              <input name={name} type="datetime-local" step="1" defaultValue={timeOf(name)} />
            </label>
          ))}
          {Object.entries(TEXTS).map(([name, label]) => (
            <label>
              {label}
              <input
                name={name}
                spellcheck={false}
                autocapitalize="off"
                defaultValue={String(filters[name] ?? '')}
              />
            </label>
          ))}
          <button class="primary whole">Search</button>
        </form>
      )}
      {!open && given.length > 0 && (
        <small class="whole">
          Only{' '}
          {given
            .map((name) => `${name} ${name in TIMES ? timeOf(name).replace('T', ' ') : filters[name]}`)
            .join(', ')}
          .{' '}
          <button class="link" onClick={clear}>
            Clear
          </button>
        </small>
      )}
    </>
  );
}

const GATEWAY: Source = {
  list: (filters) => get('api/activities', filters),
  view: (id) => get('api/activities/:id', { id }),
  message: (id, key) => get('api/activities/:id/messages/:key', { id, key }),
  actions: (view) => <Actions view={view} />,
  explainHref,
};

export function CallsPage(): VNode {
  return <ActivityBrowser source={GATEWAY} moreFilters={(filtering) => <HistorySearch {...filtering} />} />;
}
