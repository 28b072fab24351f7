/** What calls from a client share, on demand or over a pre-established session (TS 24.379 6.3.2.1). */
import { CONTACT_TAGS } from '../../mcptt/feature-tags.js';
import type { Sdp } from '../../mcptt/sdp.js';
import { invitationTowardServer } from '../../rewrite/call-bodies.js';
import { invitationHeaders, priorityHeader } from '../../rewrite/call-headers.js';
import { offerFrom, type SdpOptions } from '../../rewrite/sdp.js';
import { extend } from '../../runtime/extend.js';
import type { SipResponse } from '../../sip/message.js';
import type { Activity } from '../activity.js';
import { Party } from '../party.js';
import type { ControllingPeer } from '../peers.js';
import { Refusal } from '../refusal.js';
import type { ImplicitAffiliation } from '../users.js';
import type { CallRequest } from './call-request.js';
import { Call } from './call.js';
import type { CallContext } from './context.js';
import { contactUri, dial, type Answered } from './dial.js';
import {
  judgeAlert,
  judgeAnswerMode,
  judgeCallee,
  judgeOtherParties,
  judgeUrgentClaims,
  withoutIdleCancellations,
} from './extras.js';
import { NO_FLOOR_REQUEST, type Leg } from './leg.js';
import { requirePermit, type CallSubject } from './permit.js';

const MOST_REDIRECTS = 2;

/** A call that the policy allows, on its way to the controlling server. */
export class OriginatingCall {
  readonly call: Call;
  readonly #context: CallContext;
  readonly #request: CallRequest;
  readonly #peer: ControllingPeer;
  #implicit: ImplicitAffiliation | undefined;

  /** Judges the request, and throws its `Refusal`. From here on the call counts against the limits. */
  constructor(
    context: CallContext,
    request: CallRequest,
    activity: Activity,
    affiliated: boolean | undefined,
  ) {
    const { owner, group, callee, callType } = request;
    const { judge, peers, admission } = context;
    activity.describe({ group, other: callee, callType });
    const peer = group === undefined ? peers.forPrivateCall(callee ?? '') : peers.controllingFor(group);
    const subject: CallSubject = {
      origin: 'client',
      user: owner.user,
      other: callee,
      group,
      peer: peer?.name,
      callType,
      affiliated,
      raised: callType.urgency,
    };
    judgeCallee(context, subject, activity);
    const permit = requirePermit(judge, subject, activity);
    judgeUrgentClaims(
      context,
      subject,
      { priority: request.options.priority, bodies: request.bodies },
      activity,
    );
    judgeOtherParties(context, subject, request.bodies, activity);
    const bodies = withoutIdleCancellations(request.bodies, permit.rights, 'normal');
    this.#request = {
      ...request,
      options: judgeAnswerMode(context, subject, request.options, activity),
      bodies: judgeAlert(context, subject, bodies, activity),
    };
    if (!peer) throw Refusal.warning(142, `no controlling peer serves ${group ?? callee ?? ''}`);
    if (!peer.engine.ready) throw Refusal.unavailable('the interface toward the controlling server is down');
    admission.admitCall(owner.user, callType);

    this.#context = context;
    this.#peer = peer;
    const token = request.rejoins?.token;
    this.call = new Call(context, {
      activity,
      owner,
      subject: { ...subject, peer: peer.name },
      permit,
      token,
    });
  }

  /** The Resource-Priority that the server is sent. */
  get priority(): string | undefined {
    const { options, callType } = this.#request;
    return priorityHeader(options.priority, callType.urgency, this.#context.config['resource-priority']);
  }

  /** Starts any implicit affiliation (9.2.2.2.12), and takes the ports for the server's leg. */
  async prepare(): Promise<Leg> {
    const { call } = this;
    const { owner, group, callType, bodies } = this.#request;
    if (group !== undefined && (callType.session === 'chat' || callType.urgency !== 'normal')) {
      const request = { group, clientId: bodies.info?.clientId, activity: call.activity };
      this.#implicit = await this.#context.affiliations.implicit(owner, request);
      call.onEnd(() => this.#implicit?.cancel());
    }
    return call.openLeg(new Party(this.#context, this.#peer));
  }

  /** Offers the client's media to the server on the gateway's ports. */
  async invite(
    server: Leg,
    clientOffer: Sdp,
    options: Pick<SdpOptions, 'floor'> & {
      readonly within?: Sdp;
      onProvisional?(response: SipResponse): void;
    },
  ): Promise<Answered> {
    const { call } = this;
    const { owner, callee, bodies, rejoins } = this.#request;
    const startedAt = this.#context.clock.now();
    const sdp = offerFrom(clientOffer, {
      within: options.within,
      ...server.sdpOptions,
      floor: call.rights.listenOnly ? NO_FLOOR_REQUEST : options.floor,
      maxPriority: call.rights.maxPriority,
    });
    const from = server.party.assertedIdentity(owner.publicIdentity);
    const headers = invitationHeaders({
      contact: `<${call.identityFor(server.party)}>${CONTACT_TAGS}`,
      assertedIdentity: from,
      options: this.#request.options,
      priority: this.priority,
    });
    const draft = {
      from,
      headers,
      bodies: extend(invitationTowardServer(bodies, call.crossing, bodies.list), { sdp }),
    };
    call.activity.step({ step: 'rewrite', startedAt });

    const { identity, 'private-call-identity': privateIdentity = identity } = this.#peer.config;
    let uri = rejoins?.serverIdentity ?? (callee === undefined ? identity : privateIdentity);
    for (let redirects = 0; ; redirects++) {
      const answered = await dial(this.#context, call, server, { uri, ...draft }, (response) =>
        options.onProvisional?.(response),
      ).result;
      const contact = contactUri(answered.response);
      if (answered.answer) {
        call.serverIdentity = contact;
        this.#implicit?.confirm();
      }
      // A redirect changes the Request-URI only. The request goes to no address but the peer's own.
      const redirected = answered.response.status === 302 && redirects < MOST_REDIRECTS && !call.hasEnded();
      if (!redirected || contact === undefined) return answered;
      uri = contact;
    }
  }
}

/** Whether the user is affiliated to the group, if there is one. */
export async function isAffiliated(
  { affiliations }: CallContext,
  user: string,
  group: string | undefined,
): Promise<boolean | undefined> {
  return group === undefined ? undefined : (await affiliations.clientsIn(user, group)).length > 0;
}
