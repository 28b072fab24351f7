/** One call, session or request: how it went, its findings, who talked, and its ladder. */
import { arrowKeys, badge, byKey, el, empty, fill, markChosen, refill } from './dom.js';
import { callTypeBadges, duration, parties, plural, shortName, stateBadge, time } from './format.js';
import { ladder } from './ladder.js';
import { messageDetail } from './message.js';

function hasFailed({ state }) {
  return ['refused', 'rejected', 'failed'].includes(state);
}

function facts(view, open) {
  const session =
    view.session && el('button.link', { 'data-key': 'session', onclick: () => open(view.session) }, 'open');
  const pairs = {
    Procedure: [view.procedure, view.callType?.session].filter(Boolean).join(', '),
    'Display name': view.displayName,
    Started: time(view.startedAt),
    'Set-up': view.establishedAt !== undefined && duration(view.establishedAt - view.startedAt),
    Lasted: view.endedAt !== undefined && duration(view.endedAt - view.startedAt),
    'Ended because': !hasFailed(view) && view.cause,
    'Pre-established session': session,
    'Trace ID': view.traceId && el('code', {}, view.traceId),
  };
  const shown = Object.entries(pairs).filter(([, value]) => value);
  return el(
    'dl.facts',
    {},
    shown.map(([name, value]) => el('div', {}, el('dt', {}, name), el('dd', {}, value))),
  );
}

function failure(view) {
  const { cause, status, warning, refusal } = view;
  if (!hasFailed(view) && refusal === undefined) return undefined;
  const codes = [status && `SIP ${status}`, warning && `warning ${warning}`].filter(Boolean).join(', ');
  return el(
    'div.callout.bad',
    {},
    hasFailed(view) && el('p', {}, codes && el('strong', {}, `${codes}: `), cause),
    refusal && el('p', {}, el('strong', {}, 'Policy: '), refusal),
  );
}

function findings(view, showRung) {
  if (view.findings.length === 0) return undefined;
  const items = view.findings.map((finding, index) => {
    const show = { 'data-key': `finding-${index}`, onclick: () => showRung(finding.rung) };
    return el(
      'li',
      {},
      el(
        'p',
        {},
        el('strong', {}, `${finding.peer}: `),
        finding.detail,
        finding.count > 1 && ` (${finding.count} times)`,
      ),
      el(
        'p.about',
        {},
        el('code', {}, finding.code),
        el('span', {}, finding.clause),
        finding.remedy && el('span', {}, 'Dialect: ', el('code', {}, finding.remedy)),
        finding.rung && el('button.link', show, 'Show the message'),
      ),
    );
  });
  return el(
    'section.callout.warn.findings',
    {},
    el('h3', {}, plural(items.length, 'finding')),
    el('ul', {}, items),
  );
}

function floor(view) {
  if (view.turns.length === 0) return undefined;
  const end = Math.max(view.endedAt ?? view.watchedUntil, ...view.turns.map((turn) => turn.until ?? 0));
  const share = (ms) => `${(100 * ms) / Math.max(1, end - view.startedAt)}%`;
  const rows = [...new Set(view.turns.map((turn) => turn.who))].map((who) => {
    const turns = view.turns.filter((turn) => turn.who === who);
    const length = (turn) => (turn.until ?? end) - turn.from;
    const bars = turns.map((turn) =>
      el(`span.bar.${turn.end === 'revoked' ? 'revoked' : ''}`, {
        title: `At ${duration(turn.from - view.startedAt)} for ${duration(length(turn))}, ${turn.end ?? 'still talking'}`,
        style: { left: share(turn.from - view.startedAt), width: share(length(turn)) },
      }),
    );
    const total = duration(turns.reduce((sum, turn) => sum + length(turn), 0));
    const access = turns.flatMap((turn) => turn.accessMs ?? []);
    const notes = [
      `${plural(turns.length, 'turn')}, ${total}`,
      access.length > 0 && `granted within ${duration(Math.max(...access))}`,
      turns.some((turn) => turn.end === 'revoked') && 'revoked',
    ];
    const summary = el('small', {}, notes.filter(Boolean).join(', '));
    return [el('span', { title: who }, shortName(who)), el('span.timeline', {}, bars), summary];
  });
  return el('section', {}, el('h3', {}, 'Who held the floor'), el('div.turns', {}, rows));
}

/** `source.message(id, key)` gives a message's detail, and `source.actions(view)` the buttons beside the title. */
export function activityPane(source, open) {
  const head = el('div.overview');
  const rungs = arrowKeys(el('section.ladder', { 'aria-label': 'Messages' }));
  const detail = el('section.message', { 'aria-label': 'Chosen message', tabindex: 0 });
  const flow = el('div.flow', {}, rungs, detail);
  const element = el('article.activity', {}, head, flow);
  let shown;
  let chosen;

  async function choose(key, { withFindings = true } = {}) {
    chosen = key;
    markChosen(rungs, key);
    const { id } = shown;
    const content = await source.message(id, key).then(messageDetail, (error) => empty(error.message));
    if (shown?.id !== id || chosen !== key) return;
    const own = shown.findings.filter((finding) => withFindings && finding.rung === key);
    const notes = own.map((finding) => el('li', {}, el('strong', {}, `${finding.peer}: `), finding.detail));
    fill(detail, notes.length > 0 && el('ul.callout.warn', {}, notes), content);
    detail.scrollTop = 0;
  }

  function showRung(key) {
    byKey(rungs, key)?.focus();
    void choose(key);
  }

  function show(view) {
    const previous = shown;
    shown = view;
    flow.hidden = view.rungs.length === 0;
    const badges = [
      stateBadge(view.state),
      callTypeBadges(view.callType),
      view.kind !== 'call' && badge(view.kind),
    ];
    refill(
      head,
      el('header', {}, el('h2', {}, parties(view)), badges, el('span.actions', {}, source.actions(view))),
      facts(view, open),
      failure(view),
      findings(view, showRung),
      floor(view),
    );
    refill(rungs, ladder(view, choose));
    markChosen(rungs, chosen);
    if (previous?.id === view.id && chosen !== undefined) return;
    if (previous?.id !== view.id) element.scrollTop = 0;
    chosen = view.rungs.find((rung) => rung.plane !== 'note')?.key;
    if (chosen === undefined) fill(detail);
    // The findings are in sight above, until the reader goes down the ladder.
    else void choose(chosen, { withFindings: false });
  }

  function say(text) {
    shown = undefined;
    flow.hidden = true;
    fill(head, empty(text));
  }

  return { element, show, say };
}
