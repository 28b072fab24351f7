import type { ComponentChildren, VNode } from 'preact';
import type { Peer } from '../api/types.js';
import { hrefOf } from '../parts/place.js';
import { duration } from '../parts/text.js';
import { Badge, Time } from '../parts/widgets.js';
import { ListPage } from './list-page.js';

const TONES = { up: 'good', down: 'bad', unknown: 'plain' } as const;

export function PeerState({ state }: Pick<Peer, 'state'>): VNode {
  return <Badge tone={TONES[state]}>{state}</Badge>;
}

export function WatchBadge({ peer }: { peer: Peer }): VNode | undefined {
  return peer.mode === 'watch' ? <Badge tone="warn">watch mode: policy not enforced</Badge> : undefined;
}

function figures(of: NonNullable<Peer['access']>['access']): ComponentChildren {
  return (
    of && (
      <>
        <span class="name">
          {duration(of.medianMs)} median, {duration(of.p95Ms)} p95
        </span>
        <small>
          {of.withinTarget} of {of.count} within target; gateway's share {duration(of.gatewayP95Ms)} p95
        </small>
      </>
    )
  );
}

export function PeersPage(): VNode {
  return (
    <ListPage
      title="Peers"
      route="api/peers"
      about="Who the gateway talks to, and whether they answer. Access times are those of the last 15 minutes."
      columns={{
        Name: (peer) => (
          <>
            <a class="name" href={hrefOf('calls', { peer: peer.name })}>
              {peer.name}
            </a>{' '}
            <WatchBadge peer={peer} />
            <small>
              {peer.role}, on {peer.interface}, dialect {peer.dialect}
            </small>
          </>
        ),
        State: (peer) => (
          <>
            <PeerState state={peer.state} />
            <small>{peer.detail}</small>
          </>
        ),
        Addresses: (peer) =>
          peer.addresses.map(({ address, state, detail, since }) => (
            <div>
              <code>{address}</code> {peer.addresses.length > 1 && <PeerState state={state} />}
              <small>
                {peer.addresses.length > 1 && `${detail} `}
                {since !== undefined && (
                  <>
                    since <Time at={since} />
                  </>
                )}
              </small>
            </div>
          )),
        'PTT access': (peer) => figures(peer.access?.access),
        'End-to-end access': (peer) => figures(peer.access?.endToEnd),
      }}
    />
  );
}
