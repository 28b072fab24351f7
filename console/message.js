/** One message decoded, with what arrived beside what was sent. */
import { el } from './dom.js';

const SIGNS = { changed: '≠', added: '+', removed: '−' };

/** Lets a long URI break where it has a joint. */
function breakable(text) {
  return text.split(/(?<=[@;/])/).flatMap((piece) => [piece, el('wbr')]);
}

/** Marks the stretch of `text` that lies between what it starts and ends with in common with `other`. */
function marked(text, other, tag) {
  const [own, theirs] = [text, other].map((value) => value.split(/([\s;,@<>()=:])/).filter(Boolean));
  const shorter = Math.min(own.length, theirs.length);
  let head = 0;
  while (head < shorter && own[head] === theirs[head]) head++;
  let tail = 0;
  while (tail < shorter - head && own.at(-1 - tail) === theirs.at(-1 - tail)) tail++;
  const end = own.length - tail;
  const middle = own.slice(head, end).join('');
  return [
    breakable(own.slice(0, head).join('')),
    middle && el(tag, {}, breakable(middle)),
    breakable(own.slice(end).join('')),
  ];
}

function pairRow({ name, arrived, sent, change }) {
  const cell = (text, other, tag) => {
    if (text === undefined) return el('td.absent');
    return el('td', {}, change === undefined ? breakable(text) : marked(text, other ?? '', tag));
  };
  const sign = change && el('span.sign', { role: 'img', 'aria-label': change, title: change }, SIGNS[change]);
  const heading = el('th', { scope: 'row' }, sign, name);
  return el(`tr.${change ?? ''}`, {}, heading, cell(arrived, sent, 'del'), cell(sent, arrived, 'ins'));
}

function singleRow({ name, arrived, sent }) {
  return el('tr', {}, el('th', { scope: 'row' }, name), el('td', {}, breakable(arrived ?? sent)));
}

function fields({ arrived, sent, sections }) {
  const both = arrived !== undefined && sent !== undefined;
  const heading = (verb, copy) =>
    copy && el('th', { scope: 'col' }, `${verb}: ${copy.label}`, el('small', {}, copy.route));
  const head = el('tr', {}, el('td'), heading('Arrived', arrived), heading('Sent', sent));
  const bodies = sections.map((section) =>
    el(
      'tbody',
      {},
      el('tr.section', {}, el('th', { colspan: both ? 3 : 2, scope: 'rowgroup' }, section.title)),
      section.rows.map(both ? pairRow : singleRow),
    ),
  );
  return el('table.fields', {}, el('thead', {}, head), bodies);
}

function translation({ what, from, to, dialect, entry, urgencyLost }) {
  const values = (from ?? to) !== undefined && `: ${from ?? 'absent'} → ${to ?? 'removed'}`;
  const source = dialect === 'policy' ? 'policy' : `dialect ${dialect}`;
  const lost = urgencyLost && el('strong', {}, ' The urgency was lost.');
  return el('li', {}, what, values, lost, el('small', {}, `${source}, `, el('code', {}, entry)));
}

export function messageDetail(message) {
  const raw = (verb, copy) =>
    copy && el('details', {}, el('summary', {}, `As it ${verb}`), el('pre', { tabindex: 0 }, copy.raw));
  return [
    message.translations.length > 0 &&
      el(
        'div.translations',
        {},
        el('h4', {}, 'Translated'),
        el('ul', {}, message.translations.map(translation)),
      ),
    fields(message),
    raw('arrived', message.arrived),
    raw('was sent', message.sent),
  ];
}
