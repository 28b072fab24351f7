/** Does the actions for the media relay. */
import { sdpNeedsOf } from '../../../dialect/signalling.js';
import type { ConnectDetails, LegOptions, MediaLeg } from '../../../floor-relay/relay.js';
import { withoutAddresses } from '../../../rewrite/addresses.js';
import { extend } from '../../../runtime/extend.js';
import { Party } from '../../party.js';
import { Refusal } from '../../refusal.js';
import type { ActionOf, MediaAction } from '../data/actions.js';
import type { Call } from '../data/call.js';
import { endingOfConnect } from '../steps/ending.js';
import { rekey } from './dialog-requests.js';
import { identityFor } from './messages.js';
import type { LiveLeg, Resources } from './resources.js';

/** TS 24.380 8.3.3: Reason Cause 0. */
const CAUSE_BUSY = 0;

export function legOptions({ activity, party, source }: LiveLeg): LegOptions {
  const { side, peer, dialect } = party;
  return {
    side,
    activity: activity.id,
    peer: peer.name,
    interface: peer.config.interface,
    dialect,
    signallingAddress: source ?? party.hop.host,
    behindNat: peer.config['behind-nat'] ?? peer.config.role === 'access',
  };
}

export function attachMedia(resources: Resources, live: LiveLeg, media: MediaLeg): void {
  const { leg } = live;
  live.media = media;
  media.onChange = () => resources.changed(leg.owner);
  if (leg.keepsFloor) live.connector = resources.services.relay.connector(media);
}

function openLeg(resources: Resources, { leg, request, details }: ActionOf<'open-leg'>): void {
  const { services, dispatch } = resources;
  const inbound = request === undefined ? undefined : resources.request(request);
  const peer = services.peers.named(leg.peer, leg.side);
  if (!peer) throw Refusal.unavailable(`the peer ${leg.peer} is no longer configured`);
  const { activity } = resources.owner({ id: leg.owner });
  const party = inbound?.party ?? new Party(services, peer, details);
  const live: LiveLeg = {
    ...{ leg, activity, party, source: inbound?.request.source.host },
    ...{ media: undefined, connector: undefined, dialog: undefined, invite: undefined, abort: undefined },
  };
  resources.legs.set(leg.id, live);
  services.relay
    .openLeg(legOptions(live))
    .then((media) => {
      if (leg.closed) {
        media.close();
        return;
      }
      attachMedia(resources, live, media);
      rekey(live);
      dispatch({
        type: 'ports-opened',
        leg,
        ports: media.local,
        needs: sdpNeedsOf(party.dialect.signalling),
      });
    })
    .catch((error: unknown) => dispatch({ type: 'failed', leg, refusal: activity.refusalFor(error) }));
}

function bridge(resources: Resources, { call, leg, hold }: ActionOf<'bridge'>): void {
  const owner = resources.owner(call);
  const client = resources.liveLeg(leg).media;
  const server = resources.liveLeg(call.server).media;
  if (!client || !server) throw new TypeError('a leg has no ports');
  const { id: activity, callType, rights } = call;
  if (owner.bridge) owner.bridge.moveTo(client);
  else owner.bridge = resources.services.relay.bridge(client, server, { activity, callType, rights, hold });
}

function identify(
  call: Call,
  { party }: LiveLeg,
): Pick<ConnectDetails, 'activity' | 'sessionType' | 'sessionIdentity'> {
  return { activity: call.id, sessionType: call.callType.session, sessionIdentity: identityFor(call, party) };
}

function connect(resources: Resources, { call, session, details }: ActionOf<'connect'>): void {
  const live = resources.liveLeg(session.leg);
  const { activity } = resources.owner(call);
  const startedAt = resources.services.clock.now();
  live.connector?.connect(extend(identify(call, live), details), (result) => {
    activity.step({
      step: 'connect',
      startedAt,
      error: result.kind === 'accepted' ? undefined : endingOfConnect(result).cause,
    });
    resources.dispatch({ type: 'connect-result', call, session, result });
  });
}

function disconnect(resources: Resources, { call, session, ending }: ActionOf<'disconnect'>): void {
  const live = resources.legs.get(session.leg.id);
  const reasonCause = ending?.status === 486 ? CAUSE_BUSY : undefined;
  const warningText = ending?.warningText && withoutAddresses(ending.warningText);
  live?.connector?.disconnect(extend(identify(call, live), { reasonCause, warningText }));
}

export function driveMedia(resources: Resources, action: MediaAction): void {
  const owner = 'call' in action ? resources.owners.get(action.call.id) : undefined;
  switch (action.do) {
    case 'open-leg':
      openLeg(resources, action);
      return;
    case 'set-remote':
      return resources.legs.get(action.leg.id)?.media?.setRemote(action.remote, action.ice);
    case 'bridge':
      bridge(resources, action);
      return;
    case 'release':
      return owner?.bridge?.release();
    case 'unbridge':
      owner?.bridge?.close();
      if (owner) owner.bridge = undefined;
      return;
    case 'set-rights':
      owner?.bridge?.setCallType(action.callType);
      return owner?.bridge?.setRights(action.rights);
    case 'grant-floor':
      return owner?.bridge?.grantImplicitly({ speechSsrc: action.speechSsrc, priority: action.priority });
    case 'connect':
      connect(resources, action);
      return;
    case 'disconnect':
      disconnect(resources, action);
      return;
    case 'stop-connector':
      return resources.legs.get(action.session.leg.id)?.connector?.stop();
  }
}
