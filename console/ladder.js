/** The messages of both legs in order of time, an arrow to each. */
import { badge, el } from './dom.js';
import { duration, plural } from './format.js';

function seconds(ms) {
  return (Math.max(0, ms) / 1000).toFixed(3);
}

function arrow(rung, view) {
  const rightward = (rung.side === 'client') === (rung.direction === 'in');
  const place = view.lanes.length === 2 ? 'whole' : rung.side;
  const lane = view.lanes.find((candidate) => candidate.id === rung.side);
  return el(
    `span.arrow.${place}.${rightward ? 'rightward' : 'leftward'}`,
    { title: `${rung.label} ${rung.detail}` },
    el('span.unseen', {}, `${rung.direction === 'in' ? 'from' : 'to'} ${lane.title}: `),
    el('span.label', {}, rung.label),
    rung.findings > 0 && el('span.flag', { title: plural(rung.findings, 'finding') }, '!'),
    el('span.detail', {}, rung.repeat ? 'again' : rung.detail),
  );
}

function row(rung, view, onChoose) {
  const when = el('span.when', {}, seconds(rung.at - view.startedAt));
  const took = el('span.took', {}, rung.tookMs !== undefined && duration(rung.tookMs));
  const classes = `rung.${rung.plane}.${rung.failed ? 'failed' : ''}.${rung.repeat ? 'repeat' : ''}`;
  if (rung.plane === 'note') {
    const note = badge(`${rung.label}: ${rung.detail}`, rung.failed ? 'bad' : '');
    return el(`div.${classes}`, {}, when, el('span.track', {}, note), took);
  }
  const track = el('span.track', {}, arrow(rung, view));
  return el(
    `button.${classes}`,
    { 'data-key': rung.key, onclick: () => onChoose(rung.key) },
    when,
    track,
    took,
  );
}

export function ladder(view, onChoose) {
  const lanes = view.lanes.map((lane) =>
    el('span.lane', {}, el('strong', {}, lane.title), el('small', {}, lane.detail)),
  );
  const head = el(
    'div.rung.lanes',
    {},
    el('span.when', {}, 'seconds'),
    el('span.track', {}, lanes),
    el('span.took', {}, 'reply in'),
  );
  const rows = view.rungs.map((rung) => row(rung, view, onChoose));
  return el(`div.rungs.${lanes.length === 3 ? 'three' : 'two'}`, {}, head, rows);
}
