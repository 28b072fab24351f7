/** What each leg of a call received and was sent. */
import type { VNode } from 'preact';
import type { View } from '../api/types.js';
import { duration } from '../parts/text.js';
import { Table } from '../parts/widgets.js';

type Endpoint = NonNullable<NonNullable<View['speech']>['client']>['local'];

function hostPort({ address, port }: Endpoint): string {
  return `${address.includes(':') ? `[${address}]` : address}:${port}`;
}

export function loss(lost: number, received: number): string {
  return lost <= 0 ? '0' : `${lost} (${((100 * lost) / (lost + received)).toFixed(1)}%)`;
}

export function Speech({ view }: { view: View }): VNode | undefined {
  const legs = (['client', 'server'] as const).flatMap((side) => {
    const leg = view.speech?.[side];
    return leg ? { ...leg, title: view.lanes.find(({ id }) => id === side)?.title ?? side } : [];
  });
  if (legs.length === 0) return undefined;
  return (
    <section class="speech">
      <h3>Speech</h3>
      <Table
        rows={legs}
        columns={{
          Leg: (leg) => `${leg.title}, ${leg.peer}`,
          'Packets from it': (leg) => leg.received,
          'Packets to it': (leg) => leg.sent,
          Lost: (leg) => (leg.lost === undefined ? '–' : loss(leg.lost, leg.received)),
          Jitter: (leg) => (leg.jitterMs === undefined ? '–' : duration(leg.jitterMs)),
          'Payload type': (leg) => leg.payloadTypes.join(', ') || '–',
          Address: ({ latched, signalled }) => (
            <>
              {latched && <code>{hostPort(latched)}</code>}
              {signalled && hostPort(signalled) !== (latched && hostPort(latched)) && (
                <small>its SDP says {hostPort(signalled)}</small>
              )}
            </>
          ),
          Dropped: ({ drops }) =>
            drops.length === 0
              ? '0'
              : drops.map(({ count, reason, source }) => (
                  <div class="alarming">
                    {count} {reason}
                    {source && ` from ${hostPort(source)}`}
                  </div>
                )),
        }}
      />
    </section>
  );
}
