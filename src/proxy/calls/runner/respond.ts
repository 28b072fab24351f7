/** Does the actions that answer a waiting request. */
import { extend } from '../../../runtime/extend.js';
import type { IncomingInvite } from '../../../sip/engine.js';
import { endingOf } from '../../activity.js';
import type { Inbound } from '../../inbound.js';
import type { Draft } from '../../party.js';
import { relayedHeaders, relayedStatus } from '../../relayed-response.js';
import { responseToward } from '../crossing.js';
import type { ResponseAction } from '../data/actions.js';
import type { Leg } from '../data/leg.js';
import { dialogHandlers, receiveEarlyOffer } from './dialog-requests.js';
import {
  callAcceptance,
  callResponseHeaders,
  referAcceptanceHeaders,
  sessionResponseHeaders,
} from './messages.js';
import type { Resources } from './resources.js';

/** The core sends these actions only for an INVITE outside a dialog. */
const inviteOf = ({ request }: Inbound): IncomingInvite => request as IncomingInvite;

function accept(resources: Resources, inbound: Inbound, leg: Leg, draft: Draft): void {
  const live = resources.liveLeg(leg);
  const options = leg.side === 'client' ? ({ refresher: 'uac' } as const) : undefined;
  void inviteOf(inbound)
    .accept(inbound.payload(200, draft), dialogHandlers(resources, live), options)
    .then((dialog) => {
      if (leg.closed) return dialog?.bye();
      live.dialog = dialog;
      resources.dispatch({ type: 'accepted', leg, dialog: dialog?.id });
    });
}

/** Gives whether the response is final. */
function send(resources: Resources, inbound: Inbound, action: ResponseAction): boolean {
  const { services, owners } = resources;
  const { activity, party } = inbound;
  const otherSide = { side: party.side === 'client' ? 'server' : 'client' } as const;
  switch (action.do) {
    case 'refuse': {
      const ending = endingOf(inbound.refuse(action.refusal));
      // A request that has started a call or a session ends with that.
      if (!owners.has(activity.id)) activity.end(ending);
      return true;
    }
    case 'relay-failure': {
      const { response, bodies } = action.reply;
      const headers = relayedHeaders(response, otherSide, services.host);
      // TS 24.379 11.1.1.4.2: its body names the user who holds the alias, whom the caller then calls.
      const namesHolder = response.status === 300 && action.call.subject.alias !== undefined;
      inbound.respond(namesHolder ? 300 : relayedStatus(response), {
        headers,
        bodies: responseToward(party.side, action.call, bodies),
      });
      return true;
    }
    case 'respond': {
      const { sdp, relayed } = action;
      const headers = relayed && relayedHeaders(relayed.reply.response, otherSide, services.host);
      const bodies = relayed ? responseToward(party.side, relayed.call, relayed.reply.bodies) : {};
      inbound.respond(200, { headers, bodies: extend(bodies, { sdp }) });
      return true;
    }
    case 'accept-refer':
      inbound.respond(200, {
        headers: referAcceptanceHeaders(inbound, action.session),
        bodies: { sdp: action.sdp },
      });
      if (!owners.has(activity.id))
        activity.end({ outcome: 'completed', cause: 'the session carries no call now', status: 200 });
      return true;
    case 'progress': {
      const { call, reply } = action;
      const status = reply?.response.status ?? 183;
      const headers = callResponseHeaders(services, inbound, call, reply);
      if (!reply) headers.add('P-Answer-State', 'Unconfirmed');
      // A user's own server sends the unconfirmed 183 that the gateway would send for a client.
      const standsForServer =
        party.side === 'server' && call.subject.userPeer !== undefined && status === 183;
      const reliable = (!reply || standsForServer) && party.dialect.signalling['reliable-provisionals'];
      inviteOf(inbound).progress(status, inbound.payload(status, { headers }), { reliable });
      return false;
    }
    case 'answer-early': {
      const { owner, leg, sdp } = action;
      const live = resources.liveLeg(leg);
      const headers =
        'leg' in owner
          ? sessionResponseHeaders(services, inbound, owner)
          : callResponseHeaders(services, inbound, owner);
      inviteOf(inbound).onEarlyOffer((request) => receiveEarlyOffer(resources, live, request));
      const payload = inbound.payload(183, {
        headers: headers.add('Require', 'precondition'),
        bodies: { sdp },
      });
      inviteOf(inbound).progress(183, payload, { reliable: true });
      return false;
    }
    case 'accept-session': {
      const headers = sessionResponseHeaders(services, inbound, action.session);
      accept(resources, inbound, action.leg, { headers, bodies: { sdp: action.sdp } });
      return true;
    }
    case 'accept-call':
      accept(resources, inbound, action.leg, callAcceptance(services, inbound, action));
      return true;
  }
}

/** If the response cannot be written, the request is refused for that instead, and the error goes on to the caller. */
export function respond(resources: Resources, action: ResponseAction): void {
  const inbound = resources.request(action.request);
  if (!inbound) return;
  try {
    if (send(resources, inbound, action)) resources.forget(action.request);
  } catch (error) {
    resources.forget(action.request);
    throw inbound.refuse(error);
  }
}
