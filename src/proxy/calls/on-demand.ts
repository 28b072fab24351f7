/** A client's INVITE for a call (TS 24.379 10.1.1.3.1.1, 10.1.2.3.1.1, 11.1.1.3.1.1, and 10.1.1.3.5.1 to rejoin). */
import type { Bodies } from '../../mcptt/bodies.js';
import { FOCUS_TAGS } from '../../mcptt/feature-tags.js';
import { towardClient } from '../../rewrite/call-bodies.js';
import { CLIENT_EXTENSIONS, INFO_PACKAGE, readAnswerState } from '../../rewrite/call-headers.js';
import { answerFrom } from '../../rewrite/sdp.js';
import type { IncomingInvite } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipResponse } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { canonicalUri } from '../../sip/uri.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders } from '../relayed-response.js';
import type { BoundUser } from '../users.js';
import { readCallRequest } from './call-request.js';
import type { CallContext } from './context.js';
import { holdInvite, relayFailure } from './dial.js';
import { requireOffer } from './offer.js';
import { isAffiliated, OriginatingCall } from './originating.js';
import { tokenIn } from './session-identity.js';

/** The Request-URI, where it names the call itself: a session to rejoin, or a group that a plain SIP phone dials. */
export function dialledTarget({ policy }: CallContext, uri: string): string | undefined {
  const target = canonicalUri(uri);
  return tokenIn(target, 'call') !== undefined || policy.current.isGroup(target) ? target : undefined;
}

function targetOf(context: CallContext, uri: string, { info, list }: Bodies): string {
  const dialled = dialledTarget(context, uri);
  if (dialled !== undefined && tokenIn(dialled, 'call') !== undefined) return dialled;
  const [first, second] = list?.entries ?? [];
  const listed = second ? undefined : first?.uri;
  const inList = info?.sessionType === 'private' && first !== undefined;
  const target = inList ? listed : (info?.requestUri ?? listed ?? dialled);
  if (target === undefined) throw Refusal.warning(145, 'the request names no one to call, or several');
  return target;
}

export async function originateOnDemand(
  context: CallContext,
  inbound: Inbound<IncomingInvite>,
  owner: BoundUser,
  bodies: Bodies,
): Promise<void> {
  const { message, party, activity } = inbound;
  const request = readCallRequest(
    context,
    owner,
    targetOf(context, message.uri, bodies),
    message.headers,
    bodies,
  );
  const affiliated = await isAffiliated(context, owner.user, request.group);
  const originating = new OriginatingCall(context, request, activity, affiliated);
  const { call } = originating;
  holdInvite(call, inbound);

  await call.attempt(inbound, async () => {
    const offer = requireOffer(bodies.sdp, party);
    const client = await call.openLeg(party, inbound.request.source.host);
    const server = await originating.prepare();
    if (call.hasEnded()) return;
    call.join(client, server, { hold: true });

    const { peer } = server.party;
    const asserted = peer.config.role === 'controlling' ? peer.config.identity : context.config.identity;
    // 6.3.2.1.5: provisional and final responses carry the same identities.
    const headersFor = (response: SipResponse): SipHeaders =>
      SipHeaders.of({
        Contact: `<${call.identityFor(party)}>${FOCUS_TAGS}`,
        'P-Asserted-Identity': formatNameAddr({ uri: asserted }),
        'P-Answer-State': readAnswerState(response.headers),
        Supported: CLIENT_EXTENSIONS,
        'Recv-Info': message.headers.has('Recv-Info') ? INFO_PACKAGE : undefined,
      }).addAll(relayedHeaders(response, server.party, context.host));

    const answered = await originating.invite(server, offer, {
      onProvisional: (response) =>
        inbound.request.progress(
          response.status,
          inbound.payload(response.status, { headers: headersFor(response) }),
        ),
    });
    if (call.hasEnded()) return;
    if (!answered.answer) {
      relayFailure(context, call, inbound, server.party, answered);
      call.end(endingOn(answered.response, server.party));
      return;
    }

    const sdp = answerFrom(offer, answered.answer, {
      ...client.sdpOptions,
      maxPriority: call.rights.maxPriority,
    });
    client.agree(sdp, offer);
    const draft = {
      headers: headersFor(answered.response),
      bodies: { ...towardClient(answered.bodies, call.crossing), sdp },
    };
    const dialog = await inbound.request.accept(inbound.payload(200, draft), client, { refresher: 'uac' });
    if (!dialog) {
      call.end({ outcome: 'abandoned', cause: 'the client gave up', by: 'client' });
      return;
    }
    client.attach(dialog);
    call.bridge?.release();
    call.establish();
  });
}
