/** One call, session or request: how it went, who talked, and its ladder beside the chosen message. */
import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { View } from '../api/types.js';
import { parties } from '../parts/text.js';
import { useLoaded } from '../parts/use-loaded.js';
import { Badge, Empty, Fault } from '../parts/widgets.js';
import { ActivityFacts, Failure, Findings } from './account.js';
import { Ladder } from './ladder.js';
import { Message } from './message.js';
import type { Source } from './source.js';
import { Speech } from './speech.js';
import { TalkBars } from './talk-bars.js';
import { StateBadges } from './verdict.js';

interface Shown {
  readonly view: View;
  readonly source: Source;
}

function ChosenMessage({
  view,
  source,
  chosen,
  withFindings,
}: Shown & { chosen: string; withFindings: boolean }): VNode {
  // A message gains its counterpart only when another joins the ladder.
  const key = `${chosen} ${view.rungs.length} ${view.rungs.at(-1)?.at}`;
  const { value, error } = useLoaded(key, () => source.message(view.id, chosen), {
    everyMs: Infinity,
    keepLast: true,
  });
  const own = view.findings.filter(({ rung }) => withFindings && rung === chosen);
  return (
    <>
      {own.length > 0 && (
        <ul class="callout warn">
          {own.map(({ peer, detail }) => (
            <li>
              <strong>{peer}: </strong>
              {detail}
            </li>
          ))}
        </ul>
      )}
      {value ? <Message message={value} /> : error && <Empty>{error.message}</Empty>}
    </>
  );
}

function Activity({ view, source }: Shown): VNode {
  const [picked, setPicked] = useState<string>();
  const flow = useRef<HTMLDivElement>(null);
  const keys = view.rungs.flatMap(({ key }) => key ?? []);
  const chosen = keys.find((key) => key === picked) ?? keys[0];
  const choose = (key: string): void => {
    setPicked(key);
    flow.current?.querySelector('.message')?.scrollTo(0, 0);
  };
  const show = (key: string): void => {
    flow.current?.querySelector<HTMLElement>(`[data-key="${CSS.escape(key)}"]`)?.focus();
    choose(key);
  };
  return (
    <>
      <div class="account">
        <header>
          <h2>{parties(view)}</h2>
          <StateBadges activity={view} />
          {view.kind !== 'call' && <Badge>{view.kind}</Badge>}
          <span class="actions">{source.actions?.(view)}</span>
        </header>
        <Failure view={view} source={source} />
        <ActivityFacts view={view} />
        <Findings view={view} onShow={show} />
        <TalkBars view={view} />
        <Speech view={view} />
      </div>
      {view.rungs.length === 0 ? (
        <Empty>The history holds this activity's record, but none of its messages.</Empty>
      ) : (
        <div class="flow" ref={flow}>
          <Ladder view={view} chosen={chosen} onChoose={choose} />
          <section class="message" aria-label="Chosen message" tabIndex={0}>
            {/* The findings are in sight above, until the reader goes down the ladder. */}
            {chosen !== undefined && (
              <ChosenMessage
                view={view}
                source={source}
                chosen={chosen}
                withFindings={picked !== undefined}
              />
            )}
          </section>
        </div>
      )}
    </>
  );
}

export function ActivityPane({
  id,
  source,
  listHref,
}: {
  id: string;
  source: Source;
  listHref: string;
}): VNode {
  const { value: view, error } = useLoaded(id, () => source.view(id));
  return (
    <article class="activity">
      <a class="back" href={listHref}>
        ← All calls
      </a>
      <Fault error={error} />
      {view && <Activity view={view} source={source} />}
    </article>
  );
}
