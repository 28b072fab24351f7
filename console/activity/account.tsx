/** The account of an activity that stands above its ladder: what it was, what went wrong, and the findings. */
import type { ComponentChildren, VNode } from 'preact';
import type { View } from '../api/types.js';
import { activityHref } from '../parts/place.js';
import { duration, joined, plural } from '../parts/text.js';
import { Advice, Facts, Time } from '../parts/widgets.js';
import type { Source } from './source.js';
import { hasFailed, sideOf } from './verdict.js';

/** TS 22.179 6.15.3.2: KPI 1 and KPI 2. */
const ACCESS_TARGET_MS = 300;
const END_TO_END_TARGET_MS = 1000;

function accessTime(
  ms: number | undefined,
  gatewayMs: number | undefined,
  targetMs: number,
): ComponentChildren {
  return (
    ms !== undefined && (
      <>
        {ms > targetMs ? (
          <strong class="alarming">
            {duration(ms)}, over {duration(targetMs)}
          </strong>
        ) : (
          duration(ms)
        )}
        {gatewayMs !== undefined && ` (gateway ${duration(gatewayMs)})`}
      </>
    )
  );
}

export function ActivityFacts({ view }: { view: View }): VNode {
  const { startedAt, establishedAt, endedAt, access } = view;
  return (
    <Facts
      of={{
        Procedure: joined([view.procedure, view.topic, view.callType?.session]),
        'Display name': view.displayName,
        Started: <Time at={startedAt} />,
        'Set-up': establishedAt !== undefined && duration(establishedAt - startedAt),
        'End-to-end access': accessTime(access?.endToEndMs, access?.endToEndGatewayMs, END_TO_END_TARGET_MS),
        'Slowest PTT access': accessTime(access?.accessMs, access?.accessGatewayMs, ACCESS_TARGET_MS),
        Lasted: endedAt !== undefined && duration(endedAt - startedAt),
        'Ended because': !hasFailed(view) && view.cause,
        'Pre-established session': view.session && <a href={activityHref(view.session)}>open</a>,
        'Trace ID': view.traceId && <code>{view.traceId}</code>,
        ICID: view.icid && <code>{view.icid}</code>,
      }}
    />
  );
}

export function Failure({ view, source }: { view: View; source: Source }): VNode | undefined {
  const { problem, cause, status, warning, refusal, question, watched } = view;
  const failed = hasFailed(view);
  if (!failed && !problem && refusal === undefined && !watched) return undefined;
  const codes = joined([
    status !== undefined && `SIP ${status}`,
    warning !== undefined && `warning ${warning}`,
  ]);
  const explain = question && source.explainHref?.(question, view.startedAt);
  const causeIsTold = cause === undefined || problem?.text.includes(cause);
  return (
    <div class={`callout ${failed || problem || !watched ? 'bad' : 'warn'}`}>
      {problem && (
        <p>
          <strong>{sideOf(problem)}: </strong>
          {problem.text}
        </p>
      )}
      {problem?.advice && (
        <p>
          <Advice text={problem.advice} />
        </p>
      )}
      {failed && (
        <p>
          {codes && (
            <strong>
              {codes}
              {causeIsTold ? '' : ': '}
            </strong>
          )}
          {!causeIsTold && cause}
        </p>
      )}
      {watched && (
        <p>
          <strong>Watch mode let this through.</strong> With the policy enforced, it would have been refused.
        </p>
      )}
      {(refusal ?? explain) && (
        <p>
          {refusal && (
            <>
              <strong>Policy: </strong>
              {refusal}{' '}
            </>
          )}
          {explain && <a href={explain}>Explain this refusal</a>}
        </p>
      )}
    </div>
  );
}

export function Findings({
  view,
  onShow,
}: {
  view: View;
  onShow: (rung: string) => void;
}): VNode | undefined {
  if (view.findings.length === 0) return undefined;
  return (
    <section class="callout warn findings">
      <h3>{plural(view.findings.length, 'finding')}</h3>
      <ul>
        {view.findings.map(({ peer, detail, count, advice, code, clause, remedy, rung }) => (
          <li>
            <p>
              <strong>{peer}: </strong>
              {detail}
              {count > 1 && ` (${count} times)`}
            </p>
            {advice !== view.problem?.advice && (
              <p>
                <Advice text={advice} />
              </p>
            )}
            <p class="about">
              <code>{code}</code>
              <span>{clause}</span>
              {remedy && (
                <span>
                  Dialect: <code>{remedy}</code>
                </span>
              )}
              {view.rungs.some(({ key }) => key === rung) && (
                <button class="link" onClick={() => onShow(rung)}>
                  Show the message
                </button>
              )}
            </p>
          </li>
        ))}
      </ul>
    </section>
  );
}
