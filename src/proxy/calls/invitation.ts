import { NO_BODIES, type Bodies, type OutgoingBodies } from '../../mcptt/bodies.js';
import { CONTACT_TAGS } from '../../mcptt/feature-tags.js';
import { McpttInfo } from '../../mcptt/info.js';
import type { Sdp } from '../../mcptt/sdp.js';
import { responseTowardServer, towardClient } from '../../rewrite/call-bodies.js';
import { INFO_PACKAGE, priorityHeader, type CallOptions } from '../../rewrite/call-headers.js';
import type { IncomingInvite } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipResponse } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import type { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import { endingOn } from '../relayed-response.js';
import type { ReachableClient } from '../users.js';
import type { Call } from './call.js';
import type { CallContext } from './context.js';
import { relayFailure, type Answered } from './dial.js';
import type { Leg } from './leg.js';

export interface InvitationDetails {
  readonly call: Call;
  readonly inbound: Inbound<IncomingInvite>;
  readonly server: Leg;
  readonly bodies: Bodies;
  readonly offer: Sdp;
  readonly options: CallOptions;
}

/** The controlling server's INVITE, judged and waiting for its answer (TS 24.379 6.3.2.2.4). */
export class Invitation {
  readonly #context: CallContext;
  #unconfirmed = false;

  constructor(
    context: CallContext,
    readonly details: InvitationDetails,
  ) {
    this.#context = context;
  }

  /** The bodies for the client, without SDP. */
  get bodies(): OutgoingBodies {
    const { bodies, call } = this.details;
    const info = bodies.info?.with({ sessionType: call.callType.session });
    return towardClient({ ...bodies, info }, call.crossing);
  }

  get priority(): string | undefined {
    const { options, call } = this.details;
    return priorityHeader(options.priority, call.callType.urgency, this.#context.config['resource-priority']);
  }

  /** Whether this client answers without asking its user (6.3.2.2.5.2). */
  isAutomatic({ answerMode }: ReachableClient): boolean {
    const { privAnswerMode, answerMode: asked } = this.details.options;
    if (privAnswerMode !== undefined) return privAnswerMode === 'Auto';
    return answerMode === 'automatic' && asked !== 'Manual';
  }

  /** Lets the server answer the caller before the client has answered. */
  sendUnconfirmed(): void {
    const { inbound } = this.details;
    this.#unconfirmed = true;
    const headers = this.#headers().add('P-Answer-State', 'Unconfirmed');
    const reliable = inbound.party.dialect.signalling['reliable-provisionals'];
    inbound.request.progress(183, inbound.payload(183, { headers }), { reliable });
  }

  relayProvisional({ status }: SipResponse): void {
    const { inbound } = this.details;
    if (this.#unconfirmed && status === 183) return;
    inbound.request.progress(status, inbound.payload(status, { headers: this.#headers() }));
  }

  reject(client: Party, failure: Answered): void {
    const { call, inbound } = this.details;
    relayFailure(this.#context, call, inbound, client, failure);
    call.end({ ...endingOn(failure.response, client), by: 'client' });
  }

  /** Sends the 200. `from` is the client's own; without it the answer is the gateway's, and unconfirmed. */
  async accept(sdp: Sdp, from?: Bodies): Promise<void> {
    const { call, inbound, server, offer } = this.details;
    // 6.3.2.2.5.3: answering in a client's place, the gateway asserts the identity that set up its session.
    const standsIn = from ? undefined : call.session?.owner.publicIdentity;
    const headers = this.#headers(standsIn && inbound.party.assertedIdentity(standsIn));
    if (!from) headers.add('P-Answer-State', 'Unconfirmed');
    else if (this.#unconfirmed) headers.add('P-Answer-State', 'Confirmed');
    const answered = { ...(from ?? NO_BODIES), info: from?.info ?? McpttInfo.of({}) };
    const bodies = { ...responseTowardServer(answered, call.crossing), sdp };
    server.agree(sdp, offer);
    const dialog = await inbound.request.accept(inbound.payload(200, { headers, bodies }), server);
    if (dialog) server.attach(dialog);
    else call.end({ outcome: 'abandoned', cause: 'the server gave up', by: 'server' });
  }

  #headers(asserted = this.#context.config.identity): SipHeaders {
    const { call, inbound } = this.details;
    return SipHeaders.of({
      Contact: `<${call.identityFor(inbound.party)}>${CONTACT_TAGS}`,
      'P-Asserted-Identity': formatNameAddr({ uri: asserted }),
      'Recv-Info': inbound.message.headers.has('Recv-Info') ? INFO_PACKAGE : undefined,
    });
  }
}
