import type { Urgency } from '../../mcptt/call.js';
import { CallEnd } from '../peer/call-end.js';
import type { FloorTerms } from '../peer/description.js';
import { FOR_EVER, TAGS, type Draft, type Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { FloorRecord } from '../peer/floor-record.js';
import type { InviteLeg } from '../peer/invite-leg.js';
import { deferred } from '../peer/log.js';
import type { Media, SendOptions } from '../peer/media.js';
import { Refused, succeeded } from '../peer/refused.js';
import type { SipRecord } from '../peer/sip-record.js';
import { floorIndicator, urgencyAfter, urgencyChange } from '../peer/urgency.js';
import type { Log } from '../peer/log.js';
import { Subscription, type Subscriber } from './subscription.js';

export interface Caller extends Subscriber {
  readonly calls: Set<ClientCall>;
  readonly incoming: Log<ClientCall>;
}

/** What carries a call: a dialog of its own, or a pre-established session. */
export interface Carrier {
  readonly media: Media;
  readonly leg: InviteLeg;
  readonly terms: FloorTerms | 'absent';
  leave(call: ClientCall, tweaks: Tweaks): Promise<SipRecord>;
  /** The call is over. */
  release(call: ClientCall): void;
}

/** A call as a client sees it. */
export class ClientCall extends CallEnd {
  /** The session identity that the gateway gave. */
  identity: string | undefined;
  group: string | undefined;
  urgency: Urgency = 'normal';
  broadcast = false;
  /** The INVITE or re-INVITE that offered an incoming call. */
  invite: SipRecord | undefined;
  /** The final response to our INVITE or REFER. */
  response: SipRecord | undefined;
  /** The Connect, over a pre-established session. */
  connect: FloorRecord | undefined;
  /** Settles when the call can carry speech, or has failed with `Refused`. */
  readonly setUp = deferred<this>();
  readonly #client: Caller;
  readonly #carrier: Carrier;
  #ringing: { readonly exchange: Exchange; readonly accept: (tweaks: Tweaks) => void } | undefined;

  constructor(client: Caller, carrier: Carrier) {
    super(client, carrier.media, client.ssrc);
    this.#client = client;
    this.#carrier = carrier;
  }

  get isRinging(): boolean {
    return this.#ringing !== undefined;
  }

  /** Waits until the call can carry speech. Throws `Refused`. */
  async established(): Promise<this> {
    const progress = this.#client.newLog<this>('call');
    const settled = (): void => progress.add(this);
    void this.setUp.promise.then(settled, settled);
    await progress.next(undefined, 'answer');
    return this.setUp.promise;
  }

  /** Takes an incoming call's INVITE: accepts it now, or rings until `answer` or `decline`. */
  offer(exchange: Exchange, automatic: boolean, accept: (tweaks: Tweaks) => void): void {
    const { request } = exchange;
    this.invite = request;
    this.group = request.info.callingGroupId;
    this.urgency = urgencyAfter('normal', request.info);
    this.broadcast = request.info.broadcast ?? false;
    if (automatic) accept({});
    else {
      this.#ringing = { exchange, accept };
      exchange.respond(180, { headers: { Contact: this.#client.contact(TAGS) } });
    }
    this.#client.incoming.add(this);
  }

  answer(tweaks: Tweaks = {}): Promise<this> {
    this.#ringing?.accept(tweaks);
    this.#ringing = undefined;
    return this.established();
  }

  decline(status = 480, tweaks: Tweaks = { warning: '110 user declined the call invitation' }): void {
    this.#ringing?.exchange.respond(status, tweaks);
    this.finish({ cause: 'local' });
  }

  fail(answer: SipRecord | FloorRecord): void {
    const refused = new Refused(answer);
    this.setUp.reject(refused);
    this.finish({ cause: refused.disconnect ? 'disconnect' : 'refused', disconnect: refused.disconnect });
  }

  /** Sends BYE, CANCEL, or a REFER with method=BYE. Gives the final response. */
  leave(tweaks: Tweaks = {}): Promise<SipRecord> {
    return this.#carrier.leave(this, tweaks);
  }

  /** Sends Floor Request. Default: no priority, and the call's own Floor Indicator. */
  requestFloor(
    options: SendOptions & { readonly priority?: number; readonly indicator?: number } = {},
  ): void {
    const fields = { floorPriority: options.priority, floorIndicator: options.indicator ?? this.#indicator };
    this.send('FloorRequest', fields, options);
  }

  releaseFloor(options: SendOptions = {}): void {
    this.send('FloorRelease', { floorIndicator: this.#indicator }, options);
  }

  /** Asks for the floor and waits for Floor Granted. */
  takeFloor(options: { readonly priority?: number } = {}): Promise<FloorRecord> {
    this.requestFloor(options);
    return this.next('FloorGranted');
  }

  /** Upgrades the call, or with `normal` cancels that (TS 24.379 10.1.1.2.1.3 to .5). Throws `Refused`. */
  async setUrgency(urgency: Urgency, tweaks: Tweaks = {}): Promise<SipRecord> {
    const { headers, info } = urgencyChange(this.urgency, urgency);
    const alert = urgency === 'emergency' ? false : undefined;
    const draft = {
      headers,
      info: { requestUri: this.group, clientId: this.#client.clientId, alert, ...info },
    };
    const response = succeeded(await this.#modify(draft, tweaks));
    this.urgency = urgency;
    return response;
  }

  /** A re-INVITE with our present SDP. Gives the final response, whatever that is. */
  reinvite(tweaks: Tweaks = {}): Promise<SipRecord> {
    return this.#modify({}, tweaks);
  }

  /** Any other request in the call's dialog, such as INFO. */
  request(method: string, tweaks: Tweaks = {}): Promise<SipRecord> {
    return this.#carrier.leg.request(method, {}, tweaks);
  }

  /** Subscribes to the list of participants (TS 24.379 10.1.3.2). Throws `Refused`. */
  subscribeToConference(tweaks: Tweaks = {}): Promise<Subscription> {
    const headers = { Event: 'conference', Accept: 'application/conference-info+xml', Expires: FOR_EVER };
    const draft = { headers, info: { requestUri: this.group } };
    return Subscription.open(this.#client, draft, { uri: this.identity, ...tweaks });
  }

  protected react(record: FloorRecord): void {
    const { behaviour } = this.#client;
    if (behaviour.floorAck) this.acknowledge(record, 0);
    if (record.type === 'FloorRevoke' && behaviour.releaseOnRevoke) this.releaseFloor();
  }

  protected onFinish(): void {
    this.#ringing = undefined;
    this.setUp.reject(new Error(`${this.#client.name}'s call ended before it was set up`));
    this.#client.calls.delete(this);
    this.#carrier.release(this);
  }

  get #indicator(): number {
    const { terms } = this.#carrier;
    const offered = terms !== 'absent' && terms.queueing && !this.#client.vendor.lacks?.includes('queueing');
    return floorIndicator(this, (offered && this.media.remote.floorParameters?.queueing) ?? false);
  }

  #modify(draft: Draft, tweaks: Tweaks): Promise<SipRecord> {
    const { terms, leg } = this.#carrier;
    const sdp = this.media.describe(
      terms === 'absent' ? terms : { ...terms, implicitRequest: false, granted: false },
    );
    return leg.request('INVITE', { ...draft, sdp }, tweaks);
  }
}

/** Answers a re-INVITE or UPDATE, and notes any change of urgency in it. */
export function answerModification(exchange: Exchange, carrier: Carrier, call: ClientCall | undefined): void {
  const { request } = exchange;
  if (call) call.urgency = urgencyAfter(call.urgency, request.info);
  exchange.reply(200, {
    sdp: request.method === 'INVITE' || request.bodies.sdp ? answerTo(request, carrier) : undefined,
  });
}

/** The answer to a request's offer, or our own offer if it has none. */
export function answerTo(request: SipRecord, { media, terms }: Carrier): string {
  const { sdp } = request.bodies;
  if (!sdp) return media.sdp || media.describe(terms);
  return media.answer(sdp, terms === 'absent' ? {} : { ...terms, implicitRequest: false, granted: false });
}
