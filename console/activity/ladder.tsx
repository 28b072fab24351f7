/** The messages of both legs in order of time, an arrow to each. */
import type { VNode } from 'preact';
import type { Rung, View } from '../api/types.js';
import { duration, joined, plural } from '../parts/text.js';
import { Badge, onArrowKey } from '../parts/widgets.js';

function Arrow({ rung, view }: { rung: Rung; view: View }): VNode {
  const rightward = (rung.side === 'client') === (rung.direction === 'in');
  const place = view.lanes.length === 2 ? 'whole' : rung.side;
  const lane = view.lanes.find(({ id }) => id === rung.side);
  return (
    <span
      class={`arrow ${place} ${rightward ? 'rightward' : 'leftward'}`}
      title={`${rung.label} ${rung.detail}`}
    >
      <span class="unseen">{`${rung.direction === 'in' ? 'from' : 'to'} ${lane?.title}: `}</span>
      <span class="label">{rung.label}</span>
      {rung.findings ? (
        <span class="flag" title={plural(rung.findings, 'finding')}>
          !
        </span>
      ) : undefined}
      <span class="detail">{rung.repeat ? 'again' : rung.detail}</span>
    </span>
  );
}

interface Props {
  readonly view: View;
  readonly chosen: string | undefined;
  readonly onChoose: (key: string) => void;
}

function Row({ rung, view, chosen, onChoose }: Props & { rung: Rung }): VNode {
  const { key, plane, failed } = rung;
  const classes = joined(['rung', plane, failed && 'failed', rung.repeat && 'repeat'], ' ');
  const cells = (
    <>
      <span class="when">{(Math.max(0, rung.at - view.startedAt) / 1000).toFixed(3)}</span>
      <span class="track">
        {key === undefined ? (
          <Badge tone={failed ? 'bad' : 'plain'}>{`${rung.label}: ${rung.detail}`}</Badge>
        ) : (
          <Arrow rung={rung} view={view} />
        )}
      </span>
      <span class="took">{rung.tookMs !== undefined && duration(rung.tookMs)}</span>
    </>
  );
  if (key === undefined) return <div class={classes}>{cells}</div>;
  return (
    <button
      class={classes}
      data-key={key}
      aria-current={key === chosen}
      tabIndex={key === chosen ? 0 : -1}
      onClick={() => onChoose(key)}
    >
      {cells}
    </button>
  );
}

export function Ladder(props: Props): VNode {
  const { lanes, rungs } = props.view;
  return (
    <section
      class={`ladder ${lanes.length === 3 ? 'three' : 'two'}`}
      aria-label="Messages"
      onKeyDown={onArrowKey}
    >
      <div class="rung lanes">
        <span class="when">seconds</span>
        <span class="track">
          {lanes.map(({ title, detail }) => (
            <span class="lane">
              <strong>{title}</strong>
              <small>{detail}</small>
            </span>
          ))}
        </span>
        <span class="took">reply in</span>
      </div>
      {rungs.map((rung, index) => (
        <Row key={rung.key ?? `note ${index}`} rung={rung} {...props} />
      ))}
    </section>
  );
}
