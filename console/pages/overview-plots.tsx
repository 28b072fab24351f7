/** Calls, failures, access times, ports and peers over time. */
import type { VNode } from 'preact';
import type { Overview } from '../api/types.js';
import { hrefOf } from '../parts/place.js';
import { Plot, type Line } from '../parts/plot.js';
import { duration } from '../parts/text.js';
import { Time } from '../parts/widgets.js';

type Series = Overview['series'];
type Column = Series['calls'];

const CAUSE_COLOURS = ['bad', 'orange', 'violet', 'accent', 'floor'];

function total(column: Column): number {
  return column.reduce<number>((sum, value) => sum + (value ?? 0), 0);
}

/** The commonest causes each have a colour, and the rest share one. */
function causeLines({ failures, times }: Series): Line[] {
  const causes = Object.entries(failures).sort(([, a], [, b]) => total(b) - total(a));
  const lines = causes.flatMap(([label, values], index): Line[] => {
    const colour = CAUSE_COLOURS[index];
    return colour === undefined ? [] : [{ label, values, colour, shape: 'bars' }];
  });
  const rest = causes.slice(CAUSE_COLOURS.length);
  if (rest.length === 0 && lines.length > 0) return lines;
  const values = times.map((_time, at) => total(rest.map(([, column]) => column[at] ?? null)));
  return [
    ...lines,
    { label: rest.length > 0 ? 'other causes' : 'none', values, colour: 'muted', shape: 'bars' },
  ];
}

function PeerStrips({ peers, times }: Series): VNode {
  const stateOf = (value: number | null): string => {
    if (value === null) return 'unknown';
    return value === 1 ? 'up' : 'down';
  };
  return (
    <figure class="plot">
      <figcaption>Peers</figcaption>
      <div class="strips">
        {Object.entries(peers).map(([name, column]) => (
          <>
            <span>{name}</span>
            <span class="strip">
              {column.map((value, at) => (
                <span
                  class={stateOf(value)}
                  title={`${new Date(times[at] ?? 0).toLocaleTimeString('en-GB')} ${stateOf(value)}`}
                />
              ))}
            </span>
          </>
        ))}
        <span />
        <small class="ends">
          <Time at={times[0] ?? 0} />
          <span class="strip-key">
            {['up', 'down', 'unknown'].map((state) => (
              <>
                <span class={state} /> {state}{' '}
              </>
            ))}
          </span>
          <span>now</span>
        </small>
      </div>
    </figure>
  );
}

export function OverviewPlots({ series }: { series: Series }): VNode {
  const { times, stepMs } = series;
  const each = stepMs === 60_000 ? 'minute' : duration(stepMs).replace(/(\.0| 0 s)/, '');
  const open = (problems?: 'true') => (from: number) => {
    location.hash = hrefOf('calls', { from, until: from + stepMs, problems });
  };
  const portsTotal = series.portsTotal.findLast((value) => value !== null);
  const common = { times, stepMs };
  return (
    <div class="plots">
      <Plot
        {...common}
        title="Calls"
        onPick={open()}
        lines={[
          { label: `begun each ${each}`, values: series.calls, colour: 'soft', shape: 'bars' },
          { label: 'in progress', values: series.activeCalls, colour: 'accent' },
        ]}
      />
      <Plot
        {...common}
        title="Calls that went wrong, by cause"
        onPick={open('true')}
        lines={causeLines(series)}
      />
      <Plot
        {...common}
        title="Access time, 95th percentile"
        format={(ms) => duration(ms).replace('.0 ', ' ')}
        onPick={open()}
        lines={[
          { label: 'PTT (KPI 1)', values: series.accessMs, colour: 'accent' },
          { label: 'end to end (KPI 2)', values: series.endToEndMs, colour: 'violet' },
          { label: 'in the gateway', values: series.gatewayMs, colour: 'floor', shape: 'dashes' },
        ]}
      />
      <Plot
        {...common}
        title={portsTotal ? `Media ports in use, of ${portsTotal}` : 'Media ports in use'}
        lines={[{ label: 'in use', values: series.portsInUse, colour: 'accent' }]}
      />
      <PeerStrips {...series} />
    </div>
  );
}
