/** The latest decisions, findings and drops. */
import type { ComponentChildren, VNode } from 'preact';
import type { Decision } from '../api/types.js';
import { activityHref } from '../parts/place.js';
import { Advice, Badge, Time } from '../parts/widgets.js';
import { explainHref } from './explain.js';
import { ListPage } from './list-page.js';

function linked(activity: string | undefined, text: string): ComponentChildren {
  return activity === undefined ? text : <a href={activityHref(activity)}>{text}</a>;
}

function verdictOf({ allowed, watched }: Decision): VNode {
  if (watched) return <Badge tone="warn">would be refused</Badge>;
  return allowed ? <Badge tone="good">allowed</Badge> : <Badge tone="bad">refused</Badge>;
}

function questionOf(decision: Decision): object {
  const { action, user, other, group, peer, userPeer, direction, alias, affiliated, callType } = decision;
  const call = callType && {
    type: callType.session,
    urgency: callType.urgency,
    broadcast: callType.broadcast,
  };
  const named = { 'user-peer': userPeer, 'holds-alias': decision.heldAliases };
  return { action, user, other, group, peer, ...named, direction, alias, affiliated, call };
}

function groundsOf(decision: Decision): VNode {
  const { basis, limit, cause, rules, shadow, watched } = decision;
  const why: Partial<Record<string, string>> = {
    'no-rule': 'No rule allows it',
    'emergency-override': 'Emergency override',
    limit: `Past ${limit}`,
    gateway: cause,
  };
  return (
    <>
      {why[basis]}{' '}
      {rules.map((rule) => (
        <>
          <code>{rule}</code>{' '}
        </>
      ))}
      {basis !== 'gateway' && <a href={explainHref(questionOf(decision), decision.at)}>Explain</a>}
      {watched && <small>Watch mode let it through</small>}
      {shadow && (
        <small>
          Shadow: {shadow.allowed ? 'allowed' : 'refused'} {shadow.rules.join(', ')}
        </small>
      )}
    </>
  );
}

export function DecisionsPage(): VNode {
  return (
    <ListPage
      title="Decisions"
      about="What policy said lately, newest first."
      route="api/decisions"
      columns={{
        Time: (row) => <Time at={row.at} />,
        Verdict: verdictOf,
        Action: (row) => <span class="name">{linked(row.activity, row.action)}</span>,
        User: (row) => row.user,
        'Group or other party': (row) => [row.group, row.other].map((uri) => uri && <div>{uri}</div>),
        Rules: groundsOf,
      }}
    />
  );
}

export function FindingsPage(): VNode {
  return (
    <ListPage
      title="Findings"
      route="api/findings"
      about="What was found wrong lately. Under load, calls that went well are sampled; a call that you open is examined in full."
      columns={{
        Time: (row) => <Time at={row.at} />,
        Peer: (row) => <span class="name">{row.peer}</span>,
        Finding: (row) => (
          <>
            {linked(row.activity, row.code)}
            <div>{row.detail}</div>
          </>
        ),
        Clause: (row) => row.clause,
        Remedy: ({ advice, remedy }) => (
          <>
            <Advice text={advice} />
            {remedy && (
              <div>
                Dialect: <code>{remedy}</code>
              </div>
            )}
          </>
        ),
      }}
    />
  );
}

export function DropsPage(): VNode {
  return (
    <ListPage
      title="Drops"
      route="api/drops"
      about="Input that was thrown away, or refused before it became a call. Look here for a call that is missing from the list."
      columns={{
        Time: (row) => <Time at={row.at} />,
        Plane: (row) => row.plane,
        Reason: (row) => <span class="name">{linked(row.activity, row.reason)}</span>,
        Count: (row) => row.count ?? 1,
        Detail: (row) => row.detail,
      }}
    />
  );
}
