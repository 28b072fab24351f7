/** The SIP between the gateway and a controlling server for one user in one group (TS 24.379 9.2.2.2.6, 9.2.2.2.7). */
import { ICSI } from '../../mcptt/feature-tags.js';
import { McpttInfo } from '../../mcptt/info.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { interned } from '../../runtime/compact.js';
import type { DialogHandlers, IncomingRequest, SubscriptionDialog } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { parseParameters } from '../../sip/parameters.js';
import { Activity, endingOf } from '../activity.js';
import { parseSeconds } from '../expires.js';
import { Inbound } from '../inbound.js';
import type { AddressedDraft, Draft, Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn } from '../relayed-response.js';
import type { Services } from '../services.js';
import { AFFILIATION_FORM, type ChannelForm, type Listing } from './documents.js';
import { PRESENCE_EVENT } from './request.js';

export interface ChannelEnds {
  readonly user: string;
  readonly group: string;
  readonly party: Party;
  /** The controlling server's public service identity. */
  readonly identity: string;
  /** Default: affiliation. With the form of a functional alias, `group` is the alias. */
  readonly form?: ChannelForm;
  /** Puts each PUBLISH into the terms of another service than MCPTT. */
  readonly translate?: (draft: AddressedDraft) => AddressedDraft;
}

export interface ChannelListener {
  onListing(listing: Listing): void;
  /** A NOTIFY says that the subscription has this many seconds left. */
  onGrant(seconds: number): void;
  onSubscriptionLost(): void;
}

export interface Exchange {
  /** Absent if the request could not be made. */
  readonly response?: SipResponse;
  /** The seconds granted by a 2xx. */
  readonly granted?: number;
}

/** A final NOTIFY for these reasons speaks of the user. For any other it speaks only of the subscription. */
const VERDICTS = ['rejected', 'noresource'];

/** One subscription's handlers. Closures would keep all that its SUBSCRIBE was made from for as long as it lasts. */
class Subscription implements DialogHandlers {
  dialog: SubscriptionDialog | undefined;

  constructor(readonly channel: GroupChannel) {}

  onRequest(request: IncomingRequest): void {
    this.channel.onRequest(this, request);
  }

  onEnd(): void {
    this.channel.lose(this);
  }
}

export class GroupChannel {
  readonly ends: ChannelEnds;
  readonly #services: Services;
  readonly #listener: ChannelListener;
  #etag: string | undefined;
  /** Replaced for each subscription, so that what is left of an earlier one is ignored. */
  #subscription: Subscription | undefined;
  #onClosed: (() => void) | undefined;

  constructor(services: Services, ends: ChannelEnds, listener: ChannelListener) {
    this.#services = services;
    this.ends = ends;
    this.#listener = listener;
  }

  /** States the whole set of clients. Expires is 0 only for an empty set, since that removes them all. */
  publish(clients: readonly string[], pId: string, traceparent?: string): Promise<Exchange> {
    const { user, group, party, translate = (draft: AddressedDraft): AddressedDraft => draft } = this.ends;
    const seconds = clients.length === 0 ? 0 : party.dialect.signalling.expires;
    return this.#exchange('PUBLISH', seconds, traceparent, async (activity, expires) => {
      const send = (): Promise<SipResponse> => {
        const draft = this.#draft(expires, { 'SIP-If-Match': this.#etag });
        const bodies = { ...draft.bodies, ...this.#form.write(user, group, clients, pId) };
        return party.request(activity, 'PUBLISH', translate({ ...draft, bodies }));
      };
      let response = await send();
      if (response.status === 412 && this.#etag !== undefined) {
        this.#etag = undefined;
        response = await send();
      }
      const etag = expires === 0 ? undefined : response.headers.get('SIP-ETag');
      if (isSuccess(response)) this.#etag = etag && interned(etag);
      return response;
    });
  }

  /** Subscribes, or refreshes the subscription. Either brings a NOTIFY. */
  subscribe(traceparent?: string): Promise<Exchange> {
    const { party } = this.ends;
    return this.#exchange(
      'SUBSCRIBE',
      party.dialect.signalling.expires,
      traceparent,
      async (activity, expires) => {
        const dialog = this.#subscription?.dialog;
        if (dialog) return this.#resubscribe(activity, dialog, expires);
        const subscription = new Subscription(this);
        const draft = this.#subscribeDraft(expires);
        draft.headers?.add('Contact', `<${party.peer.engine.localUri('affiliation', party.hop)}>`);
        this.#subscription = subscription;
        const outcome = await party.subscribe(activity, draft, subscription);
        subscription.dialog = outcome.dialog;
        if (this.#subscription !== subscription) outcome.dialog?.close();
        return outcome.response;
      },
    );
  }

  /** Ends the subscription on the wire. Its dialog stays for the last NOTIFY, and then `onClosed` runs. */
  async unsubscribe(onClosed: () => void): Promise<void> {
    const { clock, config } = this.#services;
    const dialog = this.#subscription?.dialog;
    const timer = clock.after(64 * config.timers.t1, () => this.close());
    this.#onClosed = () => {
      timer.cancel();
      onClosed();
    };
    const ended =
      dialog &&
      (await this.#exchange('SUBSCRIBE', 0, undefined, (activity) => this.#resubscribe(activity, dialog, 0)));
    if (ended?.granted === undefined) this.close();
  }

  get subscribed(): boolean {
    return this.#subscription?.dialog !== undefined;
  }

  /** Forgets the subscription and sends nothing. */
  close(): void {
    this.#subscription?.dialog?.close();
    this.#subscription = undefined;
    this.#onClosed?.();
  }

  get #form(): ChannelForm {
    return this.ends.form ?? AFFILIATION_FORM;
  }

  #activity(method: string, origin: 'client' | 'server', traceparent?: string): Activity {
    const { user, group } = this.ends;
    const procedure = `${this.#form.procedure}-${origin === 'server' ? 'notify' : method.toLowerCase()}`;
    const activity = Activity.start(
      this.#services,
      { kind: 'request', procedure, method, origin },
      traceparent,
    );
    activity.describe({ user, group });
    return activity;
  }

  async #exchange(
    method: string,
    seconds: number,
    traceparent: string | undefined,
    send: (activity: Activity, expires: number) => Promise<SipResponse>,
  ): Promise<Exchange> {
    const activity = this.#activity(method, 'client', traceparent);
    try {
      let asked = seconds;
      let response = await send(activity, asked);
      const least = parseSeconds(response.headers.get('Min-Expires')) ?? 0;
      if (response.status === 423 && asked > 0 && least > asked)
        response = await send(activity, (asked = least));
      activity.end(endingOn(response, this.ends.party));
      if (!isSuccess(response)) return { response };
      return { response, granted: parseSeconds(response.headers.get('Expires')) ?? asked };
    } catch (error) {
      activity.end({ ...endingOf(activity.refusalFor(error)), outcome: 'failed' });
      return {};
    }
  }

  #draft(expires: number, extra: Readonly<Record<string, string | undefined>>): AddressedDraft {
    const { user, group, identity } = this.ends;
    const from = this.#services.config.identity;
    const headers = SipHeaders.of({
      Event: PRESENCE_EVENT,
      Expires: String(expires),
      'P-Asserted-Identity': formatNameAddr({ uri: from }),
      'P-Asserted-Service': ICSI,
      ...extra,
    });
    return {
      uri: identity,
      from,
      headers,
      bodies: { info: McpttInfo.of({ requestUri: group, callingUserId: user }) },
    };
  }

  #subscribeDraft(expires: number): AddressedDraft {
    const draft = this.#draft(expires, { Accept: MEDIA_TYPES.pidf });
    return { ...draft, bodies: { ...draft.bodies, filter: this.#form.filter(this.ends.user) } };
  }

  #resubscribe(activity: Activity, dialog: SubscriptionDialog, expires: number): Promise<SipResponse> {
    const { party } = this.ends;
    const { headers, bodies }: Draft = this.#subscribeDraft(expires);
    activity.addLeg(party, dialog.id.callId);
    return dialog.request('SUBSCRIBE', party.compose(activity, { method: 'SUBSCRIBE', headers, bodies }));
  }

  /** This and `onRequest` are for its own subscriptions to call. */
  lose(subscription: Subscription): void {
    if (this.#subscription !== subscription) return;
    this.close();
    this.#listener.onSubscriptionLost();
  }

  onRequest(subscription: Subscription, request: IncomingRequest): void {
    const { user, group, party } = this.ends;
    const { message } = request;
    const activity = this.#activity(message.method, 'server');
    activity.addLeg(party, message.headers.get('Call-ID') ?? '');
    new Inbound(this.#services, request, party, activity).run((inbound) => {
      if (this.#subscription !== subscription) throw new Refusal(481, 'the subscription has ended');
      if (message.method !== 'NOTIFY') {
        throw new Refusal(405, 'a subscription takes only NOTIFY', {
          headers: SipHeaders.of({ Allow: 'NOTIFY' }),
        });
      }
      const { value, parameters } = parseParameters(message.headers.get('Subscription-State') ?? 'active');
      const state = value.toLowerCase();
      try {
        const listing = this.#form.read(party.read(message), user, group);
        inbound.respond(200);
        activity.end({ outcome: 'completed', cause: `the subscription is ${state}`, status: 200 });
        const counts = state === 'active' || VERDICTS.includes(parameters.get('reason')?.toLowerCase() ?? '');
        if (listing && counts) this.#listener.onListing(listing);
      } catch (error) {
        // A notifier drops a subscription whose NOTIFY is refused.
        this.lose(subscription);
        throw error;
      }
      const seconds = parseSeconds(parameters.get('expires'));
      if (state === 'terminated') this.lose(subscription);
      else if (seconds !== undefined) this.#listener.onGrant(seconds);
    });
  }
}
