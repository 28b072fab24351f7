/** The first screen: what is wrong now, what went wrong lately, and on which side. */
import type { VNode } from 'preact';
import { sideOf, StateBadges } from '../activity/verdict.js';
import { useMayOperate } from '../api/caller.js';
import { post } from '../api/client.js';
import type { Activity, Overview } from '../api/types.js';
import { useAnswer } from '../api/use-answer.js';
import { activityHref, hrefOf, replacePlace, usePlace } from '../parts/place.js';
import { joined, parties, plural, shortName } from '../parts/text.js';
import { Action, Advice, Fault, Page, Time } from '../parts/widgets.js';
import { explainHref } from './explain.js';
import { OverviewPlots } from './overview-plots.js';
import { PeerState, WatchBadge } from './peers.js';

const SPANS = { 15: '15 minutes', 60: 'hour', 360: '6 hours', 1440: '24 hours' };
const EVERY_MS = 1500;

function Alarms({ alarms, policy, nodes }: Overview): VNode {
  const { degraded = [] } = useAnswer('api/status', {}, EVERY_MS).value ?? {};
  const faults = policy?.faults ?? [];
  // The banner tells of watch mode. This node's policy faults are listed in full, but another's may differ.
  const toldElsewhere = nodes.length > 1 ? ['watch-mode'] : ['watch-mode', 'policy-refused'];
  const others = alarms.filter(({ code }) => !toldElsewhere.includes(code));
  return (
    <section class="alarms" aria-label="Wrong now">
      {faults.length > 0 && (
        <div class="callout bad">
          <p>
            <strong>Gateway: the policy files were refused.</strong> Revision {policy?.revision} stays in
            force.
          </p>
          <pre>{faults.join('\n')}</pre>
        </div>
      )}
      {others.map((alarm) => (
        <div class={`callout ${alarm.severity === 'critical' ? 'bad' : 'warn'}`}>
          <p>
            <strong>{sideOf(alarm)}: </strong>
            {alarm.text}
          </p>
          {alarm.advice && (
            <p>
              <Advice text={alarm.advice} />
            </p>
          )}
          <small>
            {alarm.since !== undefined && (
              <>
                Since <Time at={alarm.since} />
              </>
            )}
            {alarm.node && ` on ${alarm.node}`}
          </small>
        </div>
      ))}
      {degraded.map((what) => (
        <p class="callout warn">
          <strong>Gateway: </strong>
          {what}
        </p>
      ))}
    </section>
  );
}

async function reload(): Promise<string> {
  const { revision, changed, restart } = await post('api/reload');
  return joined(
    [
      `Policy revision ${revision} is in force.`,
      changed.length > 0 && `Changed: ${changed.join(', ')}.`,
      restart.length > 0 && `These need a restart: ${restart.join(', ')}.`,
    ],
    ' ',
  );
}

/** One fault often spoils many calls, and must not push the others off the screen. */
function byFault(problems: readonly Activity[]): (readonly [latest: Activity, count: number])[] {
  const faults = new Map<string, readonly [Activity, number]>();
  for (const activity of problems) {
    const key = JSON.stringify([activity.problem?.party, activity.problem?.text ?? activity.id]);
    const [latest, count] = faults.get(key) ?? [activity, 0];
    faults.set(key, [latest, count + 1]);
  }
  return [...faults.values()];
}

function Problems({ problems }: Overview): VNode {
  return (
    <section>
      <div class="heading">
        <h3>What went wrong lately</h3>
        <a href={hrefOf('calls', { kind: 'all', problems: 'true' })}>Search all faults</a>
      </div>
      {problems.length === 0 && <p class="muted">No call or request has gone wrong in this time.</p>}
      <ul class="problems">
        {byFault(problems).map(([activity, count]) => {
          const { id, problem, question, startedAt } = activity;
          return (
            <li key={id}>
              <div>
                <a href={activityHref(id)}>{parties(activity, shortName)}</a>{' '}
                <StateBadges activity={activity} />
                <small>
                  <Time at={startedAt} /> · {activity.procedure}
                  {count > 1 && ` · and ${plural(count - 1, 'other')} like it`}
                </small>
              </div>
              <div>
                {problem && <strong>{sideOf(problem)}: </strong>}
                {problem?.text ?? activity.cause}{' '}
                {question && <a href={explainHref(question, startedAt)}>Explain</a>}
                <small>
                  <Advice text={problem?.advice} />
                </small>
              </div>
            </li>
          );
        })}
      </ul>
    </section>
  );
}

function Peers(): VNode {
  const { value } = useAnswer('api/peers', {}, EVERY_MS);
  return (
    <ul class="peer-states" aria-label="Peers">
      {value?.items.map((peer) => (
        <li title={peer.detail}>
          <a href={hrefOf('peers')}>{peer.name}</a> <PeerState state={peer.state} />{' '}
          <WatchBadge peer={peer} />
        </li>
      ))}
    </ul>
  );
}

export function OverviewPage(): VNode {
  const { minutes = '60' } = usePlace().query;
  const { value, error } = useAnswer('api/overview', { minutes }, EVERY_MS);
  const span = (
    <select
      aria-label="Time span"
      value={minutes}
      onChange={(event) => replacePlace(hrefOf('overview', { minutes: event.currentTarget.value }))}
    >
      {Object.entries(SPANS).map(([length, text]) => (
        <option value={length}>Last {text}</option>
      ))}
    </select>
  );
  const tools = (
    <span class="actions">
      {span}
      {useMayOperate() && (
        <Action question="Read the configuration, policy and keys again?" act={reload}>
          Reload
        </Action>
      )}
    </span>
  );
  const nodes = value && value.nodes.length > 1 ? `${plural(value.nodes.length, 'node')}. ` : '';
  return (
    <Page
      title="Overview"
      about={value?.policy ? `${nodes}Policy revision ${value.policy.revision}.` : nodes}
      tools={tools}
    >
      <Fault error={error} />
      {value && (
        <>
          <Alarms {...value} />
          <Peers />
          <div class="overview">
            <Problems {...value} />
            <OverviewPlots series={value.series} />
          </div>
        </>
      )}
    </Page>
  );
}
