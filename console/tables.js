/** The pages that are one searchable table. */
import { get } from './api.js';
import { badge, el, empty, refill, table } from './dom.js';
import { time } from './format.js';

function link(activity, text) {
  return (
    activity &&
    el('a', { href: `#calls/${encodeURIComponent(activity)}`, 'data-key': `${text} ${activity}` }, text)
  );
}

function tablePage(title, path, about, columns) {
  return () => {
    const label = `Search ${title.toLowerCase()}`;
    const search = el('input', {
      type: 'search',
      placeholder: 'Search (press /)',
      'aria-label': label,
      oninput: refresh,
    });
    const body = el('div');
    let requests = 0;
    let drawn;

    async function refresh() {
      const request = ++requests;
      const answer = await get(path, { q: search.value }).catch((error) => ({ failure: error.message }));
      const state = JSON.stringify([answer, search.value]);
      if (request !== requests || state === drawn) return;
      drawn = state;
      const { total, items, failure } = answer;
      if (failure) return refill(body, empty(failure));
      refill(
        body,
        table(items, columns, search.value === '' ? 'None.' : 'Nothing matches.'),
        total > items.length && empty(`${items.length} of ${total}. Search to find the rest.`),
      );
    }

    const header = el('header', {}, el('div', {}, el('h2', {}, title), el('p', {}, about)), search);
    return { element: el('div.page', {}, header, body), refresh };
  };
}

function verdict(allowed) {
  return allowed ? badge('allowed', 'good') : badge('refused', 'bad');
}

function grounds({ basis, limit, rules, shadow }) {
  const why = {
    'no-rule': 'No rule allows it',
    'emergency-override': 'Emergency override',
    limit: `Past ${limit}`,
  };
  const shadowed = shadow && `Shadow: ${shadow.allowed ? 'allowed' : 'refused'} ${shadow.rules.join(', ')}`;
  return [
    why[basis],
    ' ',
    rules.map((rule) => [el('code', {}, rule), ' ']),
    shadowed && el('small', {}, shadowed),
  ];
}

export const sessionsPage = tablePage('Sessions', 'sessions', 'Pre-established sessions that are up now.', {
  User: (row) => link(row.activity, row.user),
  Peer: (row) => row.peer,
  Dialect: (row) => row.dialect,
  Since: (row) => time(row.since),
  Carries: (row) => link(row.call, 'a call') ?? 'idle',
});

export const affiliationsPage = tablePage('Affiliations', 'affiliations', 'The groups of each client.', {
  User: (row) => row.user,
  Group: (row) => row.group,
  Client: (row) => el('code', {}, row.client),
  Status: (row) => badge(row.status, row.status === 'affiliated' ? 'good' : 'info'),
});

export const peersPage = tablePage('Peers', 'peers', 'Who the gateway talks to, and whether they answer.', {
  Name: (row) => el('strong', {}, row.name),
  Role: (row) => row.role,
  Interface: (row) => row.interface,
  Dialect: (row) => row.dialect,
  Addresses: (row) =>
    row.addresses.map(({ address, up }) =>
      el('div', {}, up ? badge('up', 'good') : badge('down', 'bad'), ' ', el('code', {}, address)),
    ),
});

export const decisionsPage = tablePage('Decisions', 'decisions', 'What policy said lately, newest first.', {
  Time: (row) => time(row.at),
  Verdict: (row) => verdict(row.allowed),
  Action: (row) => link(row.activity, row.action) ?? row.action,
  User: (row) => row.user,
  'Group or other party': (row) => [row.group, row.other].map((uri) => uri && el('div', {}, uri)),
  Rules: grounds,
});

export const findingsPage = tablePage(
  'Findings',
  'findings',
  'Where peers departed from the specification lately. Under load this is a sample; a call that you open is examined in full.',
  {
    Time: (row) => time(row.at),
    Peer: (row) => el('span.name', {}, row.peer),
    Finding: (row) => [link(row.activity, row.code), el('div', {}, row.detail)],
    Clause: (row) => row.clause,
    'Dialect entry': (row) => (row.remedy ? el('code', {}, row.remedy) : el('small', {}, 'none')),
  },
);

export const dropsPage = tablePage(
  'Drops',
  'drops',
  'Input that was thrown away, or refused before it became a call. Look here for a call that is missing from the list.',
  {
    Time: (row) => time(row.at),
    Plane: (row) => row.plane,
    Reason: (row) => link(row.activity, row.reason) ?? row.reason,
    Count: (row) => row.count ?? 1,
    Detail: (row) => row.detail,
  },
);
