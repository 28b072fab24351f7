/** A client's INVITE for a pre-established session (TS 24.379 8.2.2). */
import { FOCUS_TAGS } from '../../mcptt/feature-tags.js';
import type { Sdp } from '../../mcptt/sdp.js';
import { CLIENT_EXTENSIONS, INFO_PACKAGE } from '../../rewrite/call-headers.js';
import { answerAlone } from '../../rewrite/sdp.js';
import type { IncomingInvite } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { endingOf } from '../activity.js';
import type { CallContext } from '../calls/context.js';
import { requireOffer } from '../calls/offer.js';
import type { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import type { BoundUser } from '../users.js';
import { Session } from './session.js';

/** Connect and Disconnect travel on the floor control port, so a session needs one even for calls that have no floor. */
export function requireSessionOffer(sdp: Sdp | undefined, party: Party): Sdp {
  const offer = requireOffer(sdp, party);
  if (!offer.remote.floor)
    throw new Refusal(488, 'a pre-established session needs an m=application udp MCPTT stream');
  return offer;
}

/** TS 24.229 7.2.13, with the keys and direction that TS 36.579-1 5.3.3 expects. */
function resourceShare(now: number): string {
  const rules = 'audio::DL,application::DL';
  return `media-sharing;origin=session-initiator;rules="${rules}";timestamp=${Math.floor(now / 1000)}`;
}

/** 8.1A: this warning makes a client fall back to on-demand calls. */
function requireSupport({ peer, dialect }: Party): void {
  const detail = 'pre-established session not supported';
  if (!peer.engine.carriesReferOutsideDialog) {
    throw Refusal.notAllowed(
      detail,
      "the interface's drachtio server would drop this session's REFER requests",
    );
  }
  if (!dialect.signalling['pre-established']) {
    throw Refusal.notAllowed(detail, `the dialect ${dialect.name} does not use pre-established sessions`);
  }
}

export async function establishSession(
  context: CallContext,
  inbound: Inbound<IncomingInvite>,
  owner: BoundUser,
  sdp: Sdp | undefined,
): Promise<void> {
  const { party, request, activity } = inbound;
  requireSupport(party);
  const offer = requireSessionOffer(sdp, party);
  context.admission.admitSession(owner.user);

  const session = new Session(context, activity, owner);
  try {
    const leg = await session.open(party, request.source.host);
    if (session.hasEnded()) throw Refusal.unavailable('the session was released while it was being set up');
    const answer = answerAlone(offer, leg.sdpOptions);
    leg.agree(answer, offer);
    session.floorParameters = offer.remote.floorParameters;
    const headers = SipHeaders.of({
      Contact: `<${party.peer.engine.localUri(session.token, request.source)}>${FOCUS_TAGS}`,
      'P-Asserted-Identity': formatNameAddr({ uri: context.config.identity }),
      'Resource-Share': resourceShare(context.clock.now()),
      Supported: CLIENT_EXTENSIONS,
      'Recv-Info': inbound.message.headers.has('Recv-Info') ? INFO_PACKAGE : undefined,
    });
    const payload = inbound.payload(200, { headers, bodies: { sdp: answer } });
    const dialog = await request.accept(payload, leg, { refresher: 'uac' });
    if (dialog) session.establish(dialog);
    else session.end({ outcome: 'abandoned', cause: 'the client gave up', status: 487 });
  } catch (error) {
    session.end(endingOf(inbound.refuse(error)));
  }
}
