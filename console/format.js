import { badge, el } from './dom.js';

const STATES = {
  'setting-up': ['setting up', 'info'],
  established: ['live', 'good'],
  completed: ['completed', ''],
  abandoned: ['abandoned', ''],
  unfinished: ['unfinished', ''],
  refused: ['refused', 'bad'],
  rejected: ['rejected', 'bad'],
  failed: ['failed', 'bad'],
};

export function stateBadge(state) {
  return badge(...STATES[state]);
}

export function callTypeBadges(callType) {
  if (!callType) return [];
  const urgent = callType.urgency !== 'normal' && badge(callType.urgency.replace('-', ' '), 'urgent');
  return [urgent, callType.broadcast && badge('broadcast', 'info')];
}

export function plural(count, noun) {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function duration(ms) {
  if (ms < 1000) return `${ms.toFixed(ms < 100 ? 1 : 0)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 60) return `${minutes} min ${Math.floor(ms / 1000) % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** Local time, with the date unless it is today's. */
export function time(at) {
  const date = new Date(at);
  const today = date.toDateString() === new Date().toDateString();
  const text = today ? date.toLocaleTimeString('en-GB') : date.toLocaleString('en-GB');
  return el('time', { datetime: date.toISOString(), title: date.toISOString() }, text);
}

/** `sip:alice@example.org` gives `alice`. */
export function shortName(uri) {
  return /^sips?:([^@]+)@/.exec(uri)?.[1] ?? uri;
}

/** Who calls whom. */
export function parties({ user = 'unknown user', group, other, origin }, name = (uri) => uri) {
  const far = group ?? other;
  if (far === undefined) return name(user);
  return `${name(user)} ${origin === 'client' ? '→' : '←'} ${name(far)}`;
}
