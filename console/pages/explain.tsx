/** Puts a question to the policy in force, and shows how each rule met it. The question is in the URL. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { post } from '../api/client.js';
import type { Explanation, JsonSchema } from '../api/types.js';
import { useAnswer } from '../api/use-answer.js';
import { hrefOf, usePlace, type Place } from '../parts/place.js';
import { localInput } from '../parts/text.js';
import { refreshAll, useLoaded } from '../parts/use-loaded.js';
import { Badge, Empty, Fault, Page, Table } from '../parts/widgets.js';

const MOST_RULES = 200;
const LABELS: Readonly<Partial<Record<string, string>>> = {
  other: 'Other party',
  peer: 'Controlling peer',
  'call.urgency': 'Urgency',
  'call.broadcast': 'Broadcast',
  at: 'Local time, if not now',
};

/** A part of the question. `name` is its path in the request's body, as in `call.type`. */
type Field = readonly [name: string, schema: JsonSchema];

function fieldsOf({ properties = {} }: JsonSchema, prefix = ''): Field[] {
  return Object.entries(properties).flatMap(([name, schema]): Field[] =>
    schema.properties ? fieldsOf(schema, `${prefix}${name}.`) : [[prefix + name, schema]],
  );
}

/** `camelCase` or `dotted.path` in lower case, with `joint` between the words. */
function words(name: string, joint: string): string {
  return name.replace(/\.|(?=[A-Z])/g, joint).toLowerCase();
}

function flattened(values: object, prefix = ''): [string, string][] {
  return Object.entries(values).flatMap(([name, value]: [string, unknown]): [string, string][] => {
    if (value === undefined) return [];
    if (Array.isArray(value)) return [[prefix + name, value.join(' ')]];
    if (typeof value === 'object' && value !== null) return flattened(value, `${prefix}${name}.`);
    return [[prefix + name, typeof value === 'string' ? value : JSON.stringify(value)]];
  });
}

/** The page, filled in with a question that was asked at `at`. */
export function explainHref(question: object, at: number): string {
  return hrefOf('explain', { at: localInput(at), ...Object.fromEntries(flattened(question)) });
}

function questionOf(fields: readonly Field[], query: Place['query']): object {
  const question: Record<string, unknown> = {};
  for (const [name, { type, anyOf }] of fields) {
    const text = query[name];
    if (text === undefined) continue;
    let value: unknown = text;
    if (name === 'at') value = new Date(text);
    else if (type === 'boolean') value = text === 'true';
    else if (anyOf?.some((form) => form.type === 'array')) value = text.split(/[\s,]+/);
    const [outer = '', inner] = name.split('.');
    question[outer] = inner === undefined ? value : { ...(question[outer] as object), [inner]: value };
  }
  return question;
}

function Control({ field: [name, schema], value }: { field: Field; value: string }): VNode {
  const [chosen, setChosen] = useState(value);
  const choices = schema.type === 'boolean' ? ['true', 'false'] : schema.enum;
  if (choices) {
    const shown: Partial<Record<string, string>> = { '': 'not given', true: 'yes', false: 'no' };
    return (
      <select name={name} value={chosen} onChange={(event) => setChosen(event.currentTarget.value)}>
        {(name === 'action' ? choices : ['', ...choices]).map((choice) => (
          <option value={choice}>{shown[choice] ?? choice}</option>
        ))}
      </select>
    );
  }
  if (name === 'at') return <input name={name} type="datetime-local" step="1" defaultValue={value} />;
  return (
    <input
      name={name}
      required={name === 'user'}
      spellcheck={false}
      autocapitalize="off"
      placeholder={schema.description}
      defaultValue={value}
    />
  );
}

/** For these an empty list is no limit. For any other it allows nothing. */
const QUOTAS = { callsAtOnce: true, requestsAMinute: true };

function limitsOf({ limits }: Explanation['verdict']): string[] {
  return Object.entries(limits).flatMap(([name, value]: [string, unknown]) => {
    if (value === true) return words(name, '-');
    const shown = [value]
      .flat()
      .map((one) => (typeof one === 'object' && one !== null && 'max' in one ? one.max : one));
    const isUnset = value === false || (shown.length === 0 && name in QUOTAS);
    return isUnset ? [] : `${words(name, '-')} ${shown.join(' ') || 'none'}`;
  });
}

function Answer({ verdict, rules }: Explanation): VNode {
  const grounds = {
    rule: `by ${verdict.rules.join(', ')}`,
    'no-rule': 'as no rule allows it',
    'emergency-override': 'by the emergency override',
  };
  const limits = limitsOf(verdict);
  const nearestFirst = rules.toSorted((a, b) => a.failed.length - b.failed.length).slice(0, MOST_RULES);
  return (
    <>
      <div class={verdict.allowed ? 'callout' : 'callout bad'}>
        <p>
          <strong>{verdict.allowed ? 'Allowed ' : 'Refused '}</strong>
          {grounds[verdict.basis]}
        </p>
        {verdict.allowed && limits.length > 0 && <p>Limits: {limits.join(', ')}</p>}
        {verdict.shadow && <p>In shadow it is {verdict.shadow.allowed ? 'allowed' : 'refused'}.</p>}
        <small>By the policy now in force, revision {verdict.revision}</small>
      </div>
      {rules.length === 0 ? (
        <Empty>The policy has no rules.</Empty>
      ) : (
        <Table
          rows={nearestFirst}
          columns={{
            Rule: (rule) => <code>{rule.name}</code>,
            Effect: (rule) => `${rule.effect}${rule.shadow ? ' (shadow)' : ''}`,
            Matched: (rule) =>
              rule.matched ? (
                <Badge tone={rule.effect === 'allow' ? 'good' : 'bad'}>yes</Badge>
              ) : (
                <Badge>no</Badge>
              ),
            'Why not': (rule) =>
              rule.failed.map(({ condition, expected, found }) => (
                <div>
                  <code>{condition}</code> needs {expected}; found {found}
                </div>
              )),
          }}
        />
      )}
      {rules.length > MOST_RULES && (
        <small>
          The {MOST_RULES} nearest of {rules.length} rules.
        </small>
      )}
    </>
  );
}

function Asked({ question }: { question: object }): VNode {
  const { value, error } = useLoaded(JSON.stringify(question), () => post('api/explain', question), {
    everyMs: 2000,
  });
  return error ? <Fault error={error} /> : <>{value && <Answer {...value} />}</>;
}

export function ExplainPage(): VNode {
  const { query } = usePlace();
  // The fields come from the API's own description, so the two cannot disagree.
  const { value: api, error } = useAnswer('api/openapi.json', {}, Infinity);
  const fields =
    api && fieldsOf(api.paths['/api/explain'].post.requestBody.content['application/json'].schema);
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    const given = [...new FormData(event.currentTarget as HTMLFormElement)];
    location.hash = hrefOf(
      'explain',
      Object.fromEntries(given.map(([name, value]) => [name, (value as string).trim()])),
    );
    refreshAll();
  };
  return (
    <Page
      title="Explain"
      about="Ask the policy in force a question. Nothing is sent to any peer, or recorded."
    >
      <Fault error={error} />
      {fields && (
        <form class="question" key={JSON.stringify(query)} onSubmit={onSubmit}>
          {fields.map((field) => {
            const [name] = field;
            const label =
              LABELS[name] ??
              words(name, ' ')
                .replaceAll('-', ' ')
                .replace(/^./, (first) => first.toUpperCase());
            return (
              <label>
                {label}
                <Control field={field} value={query[name] ?? (name === 'action' ? 'group-call' : '')} />
              </label>
            );
          })}
          <button class="primary">Explain</button>
        </form>
      )}
      <div class="answer" role="status">
        {fields && query.user !== undefined && <Asked question={questionOf(fields, query)} />}
      </div>
    </Page>
  );
}
