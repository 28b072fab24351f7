import { z } from 'zod';
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import type { Timer } from '../../runtime/clock.js';
import type { DialogHandlers, IncomingSubscribe, SubscriptionDialog } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../sip/message.js';
import { formatParameters, parseParameters } from '../../sip/parameters.js';
import { savedDialogSchema } from '../../sip/saved-dialog.js';
import { Activity, endingOf } from '../activity.js';
import { PRESENCE_EVENT } from '../affiliation/request.js';
import { asDataBodies } from '../data/affiliation.js';
import { DEFAULT_EXPIRES, parseSeconds, readExpires } from '../expires.js';
import { partiesIn } from '../holdings/holdings.js';
import { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders, relayedStatus } from '../relayed-response.js';
import { addressedTo, type RelayParts, type Server } from './presence-request.js';
import { noteListing, visible, type Interest } from './subscription-view.js';

export const savedSubscriptionSchema = z.object({
  interest: z.object({
    user: z.string(),
    userPeer: z.string().optional(),
    kind: z.enum(['group', 'data-group', 'alias', 'user']),
    target: z.string(),
    peer: z.string(),
    tupleIds: z.array(z.string()).readonly(),
  }),
  /** The subscriber's peer, and the side of the server's, which may have two roles. */
  subscriber: z.object({ peer: z.string(), userAgent: z.string().optional(), keyId: z.number().optional() }),
  serverSide: z.enum(['client', 'server']),
  event: z.string(),
  deadline: z.number(),
  downstream: savedDialogSchema,
  upstream: savedDialogSchema,
});
export type SavedSubscription = z.output<typeof savedSubscriptionSchema>;

export interface SubscriptionEnds {
  readonly interest: Interest;
  readonly subscriber: Party;
  readonly server: Party;
  /** The Event header that the subscriber knows it by. */
  readonly event: string;
  readonly onChange: () => void;
  readonly onClose: () => void;
}

/** RFC 6665 4.1.3. Any other reason is free text, and does not cross. */
const REASONS = ['deactivated', 'probation', 'rejected', 'timeout', 'giveup', 'noresource', 'invariant'];

/** The last NOTIFY, after a subscription has run out or been ended by its subscriber, is waited for this long. */
const GRACE_MS = 32_000;

/** Two subscription dialogs, with SUBSCRIBE passed one way and NOTIFY the other. The server grants the time. */
export class RelayedSubscription {
  readonly interest: Interest;
  readonly #parts: RelayParts;
  readonly #ends: SubscriptionEnds;
  #upstream: SubscriptionDialog | undefined;
  #downstream: SubscriptionDialog | undefined;
  /** NOTIFYs cross in order, and one that overtakes the server's 200 waits until the subscriber has ours. */
  #turn: Promise<unknown> = Promise.resolve();
  #deadline = 0;
  #expiry: Timer | undefined;
  #closed = false;

  constructor(parts: RelayParts, ends: SubscriptionEnds) {
    this.interest = ends.interest;
    this.#parts = parts;
    this.#ends = ends;
  }

  get peers(): Peer[] {
    return [this.#ends.subscriber.peer, this.#ends.server.peer];
  }

  start(inbound: Inbound<IncomingSubscribe>, server: Server, bodies: OutgoingBodies): Promise<void> {
    const started = this.#start(inbound, server, bodies);
    this.#turn = started.catch(() => this.#close());
    return started;
  }

  /** Gives false if either dialog cannot go on. */
  restore(saved: SavedSubscription): boolean {
    const { subscriber, server } = this.#ends;
    const upstream = server.peer.engine.restoreSubscription(saved.upstream, this.#serverHandlers());
    const downstream = subscriber.peer.engine.restoreSubscription(
      saved.downstream,
      this.#subscriberHandlers(),
    );
    this.#upstream = 'dialog' in upstream ? upstream.dialog : undefined;
    this.#downstream = 'dialog' in downstream ? downstream.dialog : undefined;
    if (!this.#upstream || !this.#downstream) {
      this.#close();
      return false;
    }
    this.#grant(Math.max(0, saved.deadline - this.#parts.services.clock.now()) / 1000);
    return true;
  }

  save(): SavedSubscription | undefined {
    const { interest, subscriber, server, event } = this.#ends;
    const [upstream, downstream] = [this.#upstream?.save(), this.#downstream?.save()];
    if (!upstream || !downstream) return undefined;
    const { userAgent, keyId } = subscriber.details;
    const ends = { subscriber: { peer: subscriber.peer.name, userAgent, keyId }, serverSide: server.side };
    return { interest, ...ends, event, deadline: this.#deadline, upstream, downstream };
  }

  /** Ends it on both sides. After `deactivated` a subscriber subscribes again at once; after `rejected` it does not. */
  end(reason: 'rejected' | 'deactivated' | 'timeout'): void {
    if (this.#closed) return;
    const activity = this.#activity('NOTIFY');
    // A document that lists nobody tells a participating server that its user is no longer affiliated.
    const { kind, target: entity } = this.interest;
    const nobody =
      reason === 'rejected' ? { [kind === 'alias' ? 'aliases' : 'pidf']: { entity, tuples: [] } } : {};
    try {
      void this.#resubscribe(activity, 0);
      void this.#notify(activity, `terminated;reason=${reason}`, nobody);
      activity.end({ outcome: 'completed', cause: `the gateway ended the subscription: ${reason}` });
    } catch (error) {
      activity.end(endingOf(activity.refusalFor(error)));
    }
    this.#close();
  }

  async #start(inbound: Inbound<IncomingSubscribe>, peer: Server, bodies: OutgoingBodies): Promise<void> {
    const { server, subscriber } = this.#ends;
    const { request, message, activity } = inbound;
    const asked = readExpires(message.headers.get('Expires'));
    const headers = {
      Expires: asked?.toString(),
      Accept: MEDIA_TYPES.pidf,
      Contact: `<${peer.engine.localUri('presence', server.hop)}>`,
    };
    const draft = addressedTo(this.#parts.services, peer, this.interest, headers, bodies);
    const { response, dialog } = await server.subscribe(activity, draft, this.#serverHandlers());
    this.#upstream = dialog;
    if (!dialog) {
      this.#close();
      this.#relayFailure(inbound, response);
      activity.end(endingOn(response, server));
      return;
    }
    const granted = parseSeconds(response.headers.get('Expires')) ?? asked ?? DEFAULT_EXPIRES;
    const contact = `<${subscriber.peer.engine.localUri('presence', request.source)}>`;
    const accepted = SipHeaders.of({ Contact: contact, Expires: String(granted) });
    this.#downstream = await request.accept(
      inbound.payload(200, { headers: accepted }),
      this.#subscriberHandlers(),
    );
    activity.end(endingOn(response, server));
    const wasEnded = this.#closed;
    this.#closed = false;
    if (this.#downstream && !wasEnded) this.#grant(granted);
    else this.end('deactivated');
  }

  #grant(seconds: number): void {
    if (this.#closed) return;
    const { clock } = this.#parts.services;
    this.#deadline = clock.now() + seconds * 1000;
    this.#expiry?.cancel();
    this.#expiry = clock.after(seconds * 1000 + GRACE_MS, () => this.end('timeout'));
    this.#ends.onChange();
  }

  #activity(method: string): Activity {
    const label = { procedure: `relayed-${method === 'NOTIFY' ? 'notify' : 'subscribe'}`, method };
    const activity = Activity.start(this.#parts.services, {
      kind: 'request',
      ...label,
      origin: method === 'NOTIFY' ? 'server' : 'client',
    });
    activity.describe({ user: this.interest.user, ...partiesIn(this.interest) });
    if (this.#downstream) activity.addLeg(this.#ends.subscriber, this.#downstream.id.callId);
    if (this.#upstream) activity.addLeg(this.#ends.server, this.#upstream.id.callId);
    return activity;
  }

  #handlers(party: Party, method: string, handle: (inbound: Inbound) => Promise<void>): DialogHandlers {
    return {
      onRequest: (request) =>
        new Inbound(this.#parts.services, request, party, this.#activity(method)).run((inbound) => {
          if (request.message.method === method) return handle(inbound);
          throw new Refusal(405, `this end of a subscription takes only ${method}`, {
            headers: SipHeaders.of({ Allow: method }),
          });
        }),
      onEnd: () => this.end('deactivated'),
      onChange: this.#ends.onChange,
    };
  }

  #serverHandlers(): DialogHandlers {
    return this.#handlers(this.#ends.server, 'NOTIFY', (inbound) => this.#onNotify(inbound));
  }

  #subscriberHandlers(): DialogHandlers {
    return this.#handlers(this.#ends.subscriber, 'SUBSCRIBE', (inbound) => this.#onRefresh(inbound));
  }

  /** The server has its answer only when the subscriber has given one, so it cannot pile NOTIFYs up in the gateway. */
  #onNotify(inbound: Inbound): Promise<void> {
    const done = this.#turn.then(() => this.#passOn(inbound));
    // A notifier drops a subscription whose NOTIFY is refused.
    this.#turn = done.catch(() => this.end('deactivated'));
    return done;
  }

  async #passOn(inbound: Inbound): Promise<void> {
    if (this.#closed) throw new Refusal(481, 'the subscription has ended');
    const { subscriber, server } = this.#ends;
    const { message, activity } = inbound;
    const { value, parameters } = parseParameters(message.headers.get('Subscription-State') ?? 'active');
    const state = ['pending', 'terminated'].find((known) => known === value.toLowerCase()) ?? 'active';
    const reason = REASONS.find((known) => known === parameters.get('reason')?.toLowerCase());
    const seconds = parseSeconds(parameters.get('expires'));
    const bodies = server.read(message);
    const shown = visible(this.#parts.services, this.interest, bodies);
    // A last NOTIFY speaks of the user only for these reasons, or if it answers a fetch.
    if (
      state === 'active' ||
      reason === 'rejected' ||
      reason === 'noresource' ||
      (bodies.pidf?.tuples.length ?? 0) > 0
    ) {
      await noteListing(this.#parts, this.interest, bodies);
    }
    const details = { expires: seconds, reason, 'retry-after': parseSeconds(parameters.get('retry-after')) };
    const given = Object.entries(details).flatMap(([key, each]) =>
      each === undefined ? [] : [[key, String(each)] as const],
    );
    const answered = this.#notify(activity, formatParameters(state, Object.fromEntries(given)), shown);
    if (state === 'terminated') this.#close();
    else if (seconds !== undefined) this.#grant(seconds);
    const response = await answered;
    if (!response) throw new Refusal(481, 'the subscription has ended');
    // RFC 6665 4.2.2: a subscriber that is only busy keeps its subscription.
    const isGone =
      !isSuccess(response) && (response.local !== undefined || ![500, 503].includes(response.status));
    inbound.respond(isSuccess(response) ? 200 : isGone ? 481 : 500);
    activity.end(endingOn(response, subscriber));
    if (isGone) this.#close();
  }

  async #onRefresh(inbound: Inbound): Promise<void> {
    const { message, activity } = inbound;
    const asked = readExpires(message.headers.get('Expires'));
    const response = await this.#resubscribe(activity, asked);
    if (!response) throw new Refusal(481, 'the subscription has ended');
    if (isSuccess(response)) {
      const granted = parseSeconds(response.headers.get('Expires')) ?? asked ?? DEFAULT_EXPIRES;
      inbound.respond(200, { headers: SipHeaders.of({ Expires: String(granted) }) });
      this.#grant(granted);
    } else if (response.status === 481) inbound.respond(481);
    else this.#relayFailure(inbound, response);
    activity.end(endingOn(response, this.#ends.server));
  }

  #relayFailure(inbound: Inbound, response: SipResponse): void {
    const least = response.status === 423 ? parseSeconds(response.headers.get('Min-Expires')) : undefined;
    const headers = relayedHeaders(response, this.#ends.server, this.#parts.services.host);
    inbound.respond(least === undefined ? relayedStatus(response) : 423, {
      headers: headers.addAll(SipHeaders.of({ 'Min-Expires': least?.toString() })),
    });
  }

  #resubscribe(activity: Activity, seconds: number | undefined): Promise<SipResponse> | undefined {
    const headers = SipHeaders.of({
      Event: PRESENCE_EVENT,
      Accept: MEDIA_TYPES.pidf,
      Expires: seconds?.toString(),
    });
    return this.#upstream?.request(
      'SUBSCRIBE',
      this.#ends.server.compose(activity, { method: 'SUBSCRIBE', headers }),
    );
  }

  #notify(activity: Activity, state: string, shown: OutgoingBodies): Promise<SipResponse> | undefined {
    const { subscriber, event } = this.#ends;
    const headers = SipHeaders.of({ Event: event, 'Subscription-State': state });
    const bodies = this.interest.kind === 'data-group' ? asDataBodies(shown) : shown;
    return this.#downstream?.request(
      'NOTIFY',
      subscriber.compose(activity, { method: 'NOTIFY', headers, bodies }),
    );
  }

  #close(): void {
    this.#closed = true;
    this.#expiry?.cancel();
    this.#upstream?.close();
    this.#downstream?.close();
    this.#ends.onClose();
  }
}
