/** Who held the floor when, and whether they were heard. Each talker has a row, so several at once overlap in time. */
import type { VNode } from 'preact';
import type { Turn, View } from '../api/types.js';
import { duration, joined, plural, shortName } from '../parts/text.js';
import { loss } from './speech.js';

const LEGEND = {
  heard: 'speech crossed',
  patchy: 'over 5% lost or dropped',
  silent: 'not heard',
  held: 'held the floor',
} as const;
const PATCHY_SHARE = 0.05;

/** Holding the floor is no evidence of speech, so a bar is green only where packets crossed. */
function verdictOn({ silent, speech }: Turn, view: View): keyof typeof LEGEND {
  if (silent) return 'silent';
  if (!speech || speech.packets === 0) return 'held';
  // A capture of one leg shows only what arrived.
  const crossed = view.speech?.client && view.speech.server ? speech.relayed : speech.packets;
  if (crossed === 0) return 'silent';
  return crossed < (1 - PATCHY_SHARE) * (speech.packets + (speech.lost ?? 0)) ? 'patchy' : 'heard';
}

function figuresOf({ speech, accessMs, gatewayMs }: Turn): string {
  return joined([
    speech && `${plural(speech.packets, 'packet')}, ${speech.relayed} relayed`,
    speech?.lost ? `${loss(speech.lost, speech.packets)} lost` : undefined,
    speech?.jitterMs !== undefined && `jitter ${duration(speech.jitterMs)}`,
    speech?.source && `from ${speech.source.address} port ${speech.source.port}`,
    accessMs !== undefined && `granted in ${duration(accessMs)}`,
    gatewayMs !== undefined && `${duration(gatewayMs)} of that in the gateway`,
  ]);
}

export function TalkBars({ view }: { view: View }): VNode | undefined {
  const { turns, startedAt } = view;
  if (turns.length === 0) return undefined;
  const end = Math.max(view.endedAt ?? view.watchedUntil, ...turns.map((turn) => turn.until ?? 0));
  const heardOf = (turn: Turn): keyof typeof LEGEND => verdictOn(turn, view);
  const share = (ms: number): string => `${(100 * ms) / Math.max(1, end - startedAt)}%`;
  const across = (from: number, until: number): { left: string; width: string } => ({
    left: share(from - startedAt),
    width: share(until - from),
  });
  const length = (turn: Turn): number => (turn.until ?? end) - turn.from;
  const describe = (turn: Turn): string =>
    `At ${duration(turn.from - startedAt)} for ${duration(length(turn))}, ${joined([turn.end ?? 'still talking', LEGEND[heardOf(turn)], figuresOf(turn)])}`;

  const rows = [...new Set(turns.map(({ who }) => who))].map((who) => {
    const own = turns.filter((turn) => turn.who === who);
    const silent = own.filter((turn) => heardOf(turn) === 'silent').length;
    const access = own.flatMap((turn) => turn.accessMs ?? []);
    return (
      <>
        <span title={who}>{shortName(who)}</span>
        <span class="timeline">
          {own.map((turn) => (
            <>
              <span
                class={joined(
                  [
                    'bar',
                    heardOf(turn) === 'silent' ? 'silent' : 'held',
                    turn.end === 'revoked' && 'revoked',
                  ],
                  ' ',
                )}
                title={describe(turn)}
                style={across(turn.from, turn.until ?? end)}
              />
              {turn.speech?.spans.map(({ from, until }) => (
                <span class={`bar spoken ${heardOf(turn)}`} style={across(from, until)} />
              ))}
            </>
          ))}
        </span>
        <small>
          {joined([
            `${plural(own.length, 'turn')}, ${duration(own.reduce((sum, turn) => sum + length(turn), 0))}`,
            access.length > 0 && `granted within ${duration(Math.max(...access))}`,
            own.some((turn) => turn.end === 'revoked') && 'revoked',
          ])}
          {silent > 0 && (
            <strong class="alarming">{own.length === 1 ? ', not heard' : `, ${silent} not heard`}</strong>
          )}
        </small>
      </>
    );
  });
  return (
    <section>
      <div class="heading">
        <h3>Who held the floor</h3>
        {[...new Set(['held' as const, ...turns.map(heardOf)])].map((kind) => (
          <small class="key">
            <span class={`bar ${kind}`} /> {LEGEND[kind]}
          </small>
        ))}
      </div>
      <div class="turns">{rows}</div>
      <details class="each-turn">
        <summary>Each turn</summary>
        <ul>
          {turns.map((turn) => (
            <li>
              <strong>{shortName(turn.who)}</strong> {describe(turn)}
            </li>
          ))}
        </ul>
      </details>
    </section>
  );
}
