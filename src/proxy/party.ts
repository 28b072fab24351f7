import type { Dialect } from '../dialect/dialect.js';
import type { FloorKey } from '../floor-relay/relay.js';
import { NO_BODIES, readBodies, type Bodies, type ReadOptions } from '../mcptt/bodies.js';
import type { Side } from '../mcptt/call.js';
import type { Party as KeyOwner } from '../mcptt/keys/keyring.js';
import { parseWarnings } from '../mcptt/warnings.js';
import { compose, type Outgoing } from '../rewrite/compose.js';
import { escapesJudgement } from '../rewrite/withhold.js';
import type { Hop } from '../runtime/address.js';
import { extend } from '../runtime/extend.js';
import { randomHex } from '../runtime/random.js';
import type {
  DialogHandlers,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  Outcome,
  Payload,
  SubscriptionDialog,
} from '../sip/engine.js';
import { SipHeaders } from '../sip/headers.js';
import type { SipMessage, SipResponse } from '../sip/message.js';
import type { NextHop } from '../sip/next-hop.js';
import type { Activity } from './activity.js';
import { addImsHeaders } from './ims-headers.js';
import type { Peer } from './peer.js';
import { Refusal } from './refusal.js';
import type { Services } from './services.js';

export interface PartyDetails {
  /** A client's MCPTT ID, once it is known. It chooses the keys. */
  readonly user?: string;
  /** Chooses a client's dialect. */
  readonly userAgent?: string;
  /** Where a client that registered with the gateway is reached. Default: the peer's address. */
  readonly hop?: Hop;
  /** The CSK that this client used last. */
  readonly keyId?: number;
  /** Which of the user's clients this is, where that is known, so that it is never sent another's key. */
  readonly clientId?: string;
}

/** A message before it is put in a party's dialect. */
export type Draft = Pick<Outgoing, 'headers' | 'bodies'>;

/** A request outside a dialog. */
export interface AddressedDraft extends Draft {
  readonly uri: string;
  readonly from: string;
  /** Default: `uri`. */
  readonly to?: string;
  /** Give up if no response at all has come by then. */
  readonly silenceMs?: number;
}

type Route = Pick<NextHop, 'request' | 'invite' | 'subscribe' | 'preferred'>;

/** One client, or one server. All that is read from it or written to it passes through its dialect and keys. */
export class Party {
  readonly side: Side;
  readonly dialect: Dialect;
  readonly #services: Services;
  #details: PartyDetails;

  constructor(
    services: Services,
    readonly peer: Peer,
    details: PartyDetails = {},
  ) {
    this.side = peer.side;
    this.dialect = peer.dialectFor(details.userAgent);
    this.#services = services;
    this.#details = details;
  }

  get details(): PartyDetails {
    return this.#details;
  }

  /** Where a new request to it goes first. */
  get hop(): Hop {
    return this.#route.preferred;
  }

  with(details: PartyDetails): Party {
    return new Party(this.#services, this.peer, extend(this.#details, details));
  }

  read({ kind, headers, body }: SipMessage): Bodies {
    if (body.length === 0) return NO_BODIES;
    // A response cannot be refused, and may be the answer to an emergency call.
    const dropsBadLocation = kind === 'response';
    return this.readWith((options) => readBodies(headers, body, extend(options, { dropsBadLocation })));
  }

  /** Runs a reader with this party's keys, and notes which key it used so that the answer is under the same one. */
  readWith<T extends Pick<Bodies, 'protectedBy'>>(reader: (options: ReadOptions) => T): T {
    const { config, keyring, emit } = this.#services;
    const onDroppedLocation = (why: string): void => {
      const detail = `${this.#details.user ?? this.peer.name} sent a location that is left out: ${why}`;
      emit({ type: 'drop', plane: 'sip', reason: 'malformed-location', detail });
    };
    const result = reader({
      limits: config.limits,
      keys: keyring.inbound(this.#keyOwner),
      onDroppedLocation,
    });
    if (result.protectedBy) this.#details = { ...this.#details, keyId: result.protectedBy.keyId };
    return result;
  }

  /** For a response, or a request in a dialog. */
  compose(activity: Activity, message: Outgoing): Payload {
    const { keyring, emit } = this.#services;
    activity.confirmDecisions();
    return compose(this.#withJudgedParts(activity, message), {
      dialect: this.dialect,
      protection: keyring.outbound(this.#keyOwner),
      onChange: (change) =>
        emit({
          type: 'translation',
          activity: activity.id,
          plane: 'signalling',
          side: this.side,
          message: String(message.status ?? message.method),
          dialect: this.dialect.name,
          ...change,
        }),
    });
  }

  floorKeys(): FloorKey[] {
    return this.#services.keyring.floorKeys(this.#keyOwner);
  }

  /** The identity to assert to it on a user's behalf: the user's own until TS 24.379 V16, the gateway's in V19. */
  assertedIdentity(publicIdentity: string): string {
    const asUser = this.dialect.signalling['asserted-identity'] === 'user';
    return asUser ? publicIdentity : this.#services.config.identity;
  }

  request(activity: Activity, method: string, draft: AddressedDraft): Promise<SipResponse> {
    const sent = this.#route.request(method, this.#address(activity, method, draft));
    void sent.then((response) => this.#noteLostAffiliation(draft, response));
    return sent;
  }

  invite(activity: Activity, draft: AddressedDraft, handlers: OutgoingInviteHandlers): OutgoingInvite {
    const sent = this.#route.invite(this.#address(activity, 'INVITE', draft), handlers);
    void sent.outcome.then(({ response }) => this.#noteLostAffiliation(draft, response));
    return sent;
  }

  subscribe(
    activity: Activity,
    draft: AddressedDraft,
    handlers: DialogHandlers,
  ): Promise<Outcome<SubscriptionDialog>> {
    return this.#route.subscribe(this.#address(activity, 'SUBSCRIBE', draft), handlers);
  }

  #noteLostAffiliation({ bodies }: Draft, { status, headers }: SipResponse): void {
    if (status !== 403 || this.side !== 'server' || !parseWarnings(headers).some(({ code }) => code === 120))
      return;
    const { callingUserId: user, callingGroupId, requestUri } = bodies?.info ?? {};
    if (user === undefined) return;
    // A request for a group has it in the one element, and a request for a user about a group in the other.
    for (const group of new Set([requestUri, callingGroupId])) {
      if (group !== undefined) this.#services.lostAffiliations.call(user, group);
    }
  }

  /** The part is left out, and the rest goes on: it may be an emergency. */
  #withJudgedParts(activity: Activity, message: Outgoing): Outgoing {
    const { bodies } = message;
    const unjudged = bodies?.others?.filter((part) => part.judged !== true && escapesJudgement(part));
    if (!unjudged?.length) return message;
    for (const { type } of unjudged) {
      const detail = `a part of type ${type.slice(0, 80)} is left out: the ${this.side} might act on it unjudged`;
      this.#services.emit({
        type: 'drop',
        plane: 'sip',
        reason: 'unjudged-part',
        detail,
        activity: activity.id,
      });
    }
    const others = bodies?.others?.filter((part) => !unjudged.includes(part));
    return { ...message, bodies: { ...bodies, others } };
  }

  get #keyOwner(): KeyOwner {
    const { user, keyId, clientId } = this.#details;
    return { peer: this.peer.name, user, keyId, clientId };
  }

  get #route(): Route {
    const { engine, nextHop, name } = this.peer;
    const { hop } = this.#details;
    if (hop) {
      return {
        preferred: hop,
        request: (method, request) => engine.request(method, { ...request, hop }),
        invite: (request, handlers) => engine.invite({ ...request, hop }, handlers),
        subscribe: (request, handlers) => engine.subscribe({ ...request, hop }, handlers),
      };
    }
    if (nextHop) return nextHop;
    throw new Refusal(480, `the client is not registered, and ${name} has no address`);
  }

  #address(activity: Activity, method: string, draft: AddressedDraft): Omit<OutgoingRequest, 'hop'> {
    const { uri, from, to = uri, bodies, silenceMs } = draft;
    const { config } = this.peer;
    const headers = config['trust-trace']
      ? new SipHeaders().addAll(draft.headers ?? []).set(config['trace-header'], activity.traceparent)
      : draft.headers;
    const callId = randomHex(16);
    activity.addLeg(this, callId);
    const { headers: composed = new SipHeaders(), body } = this.compose(activity, {
      method,
      headers,
      bodies,
    });
    addImsHeaders(activity, this.peer, { from, headers: composed }, this.#services.host);
    return { uri, from, to, callId, silenceMs, headers: composed, body };
  }
}
