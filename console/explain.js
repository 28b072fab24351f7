/** Puts a question to the policy in force, and shows how each rule met it. */
import { get, post } from './api.js';
import { badge, el, fill, table } from './dom.js';

const MOST_RULES = 200;

function choice(name, values) {
  return el(
    'select',
    { name },
    values.map((value) => el('option', { value }, value || 'not given')),
  );
}

function questionOf(form) {
  const given = [...new FormData(form)]
    .map(([name, value]) => [name, value.trim()])
    .filter(([, value]) => value);
  const { type, urgency, broadcast, affiliated, at, ...rest } = Object.fromEntries(given);
  const flag = (value) => value && value === 'yes';
  const call = (type ?? urgency ?? broadcast) && { type, urgency, broadcast: flag(broadcast) };
  return { ...rest, call, affiliated: flag(affiliated), at: at && new Date(at).toISOString() };
}

function answer({ verdict, rules }) {
  const grounds = {
    rule: `by ${verdict.rules.join(', ')}`,
    'no-rule': 'as no rule allows it',
    'emergency-override': 'by the emergency override',
  };
  const limits = Object.entries(verdict.limits)
    .filter(([, value]) => value !== false && value.length !== 0)
    .map(([name, value]) => {
      const words = name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
      return value === true
        ? words
        : `${words} ${Array.isArray(value) ? value.map(({ max }) => max) : value}`;
    });
  const nearestFirst = rules.toSorted((a, b) => a.failed.length - b.failed.length);
  return [
    el(
      `div.callout.${verdict.allowed ? '' : 'bad'}`,
      {},
      el('p', {}, el('strong', {}, verdict.allowed ? 'Allowed ' : 'Refused '), grounds[verdict.basis]),
      verdict.allowed && limits.length > 0 && el('p', {}, `Limits: ${limits.join(', ')}`),
      verdict.shadow && el('p', {}, `In shadow it is ${verdict.shadow.allowed ? 'allowed' : 'refused'}.`),
      el('small', {}, `Policy revision ${verdict.revision}`),
    ),
    table(
      nearestFirst.slice(0, MOST_RULES),
      {
        Rule: (rule) => el('code', {}, rule.name),
        Effect: (rule) => `${rule.effect}${rule.shadow ? ' (shadow)' : ''}`,
        Matched: (rule) =>
          rule.matched ? badge('yes', rule.effect === 'allow' ? 'good' : 'bad') : badge('no'),
        'Why not': (rule) =>
          rule.failed.map(({ condition, expected, found }) =>
            el('div', {}, el('code', {}, condition), ` needs ${expected}; found ${found}`),
          ),
      },
      'The policy has no rules.',
    ),
    rules.length > MOST_RULES && el('small', {}, `The ${MOST_RULES} nearest of ${rules.length} rules.`),
  ];
}

export function explainPage() {
  const result = el('div.answer', { role: 'status' });
  const showFault = (error) => fill(result, el('p.callout.bad', {}, error.message));
  const onsubmit = (event) => {
    event.preventDefault();
    post('explain', questionOf(form)).then((explanation) => fill(result, answer(explanation)), showFault);
  };
  const form = el('form.question', { onsubmit });

  /** The choices come from the API's own description, so the two cannot disagree. */
  async function refresh() {
    if (form.hasChildNodes()) return;
    const { paths } = await get('openapi.json');
    const { action, call } =
      paths['/api/explain'].post.requestBody.content['application/json'].schema.properties;
    const text = (name, placeholder) =>
      el('input', { name, placeholder, required: name === 'user', spellcheck: 'false' });
    const fields = {
      User: text('user', 'sip:user@domain'),
      Action: choice('action', action.enum),
      Group: text('group', 'sip:group@domain'),
      'Other party': text('other', 'sip:user@domain'),
      'Controlling peer': text('peer'),
      'Call type': choice('type', ['', ...call.properties.type.enum]),
      Urgency: choice('urgency', ['', ...call.properties.urgency.enum]),
      Broadcast: choice('broadcast', ['', 'yes', 'no']),
      Affiliated: choice('affiliated', ['', 'yes', 'no']),
      'Local time, if not now': el('input', { name: 'at', type: 'datetime-local' }),
    };
    fields.Action.value = 'group-call';
    const labels = Object.entries(fields).map(([label, control]) => el('label', {}, label, control));
    fill(form, labels, el('button.primary', {}, 'Explain'));
  }

  const about = 'Ask the policy in force a question. Nothing is sent to any peer, or recorded.';
  const header = el('header', {}, el('div', {}, el('h2', {}, 'Explain'), el('p', {}, about)));
  return { element: el('div.page', {}, header, form, result), refresh: () => refresh().catch(showFault) };
}
