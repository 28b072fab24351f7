import { INDICATOR, type FloorType } from '../../floor-relay/codec/index.js';
import type { Urgency } from '../../mcptt/call.js';
import { randomUint32 } from '../../runtime/random.js';
import { CallEnd } from '../peer/call-end.js';
import type { FloorTerms } from '../peer/description.js';
import { ACCEPT_CONTACT, type Draft, type Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import { UserFloor, type FloorFields, type FloorRecord } from '../peer/floor-record.js';
import { InviteLeg } from '../peer/invite-leg.js';
import { deferred } from '../peer/log.js';
import type { Media } from '../peer/media.js';
import { Refused } from '../peer/refused.js';
import type { SipRecord } from '../peer/sip-record.js';
import { floorIndicator, urgencyAfter, urgencyChange } from '../peer/urgency.js';
import type { GroupCall, RemoteParticipant } from './group-call.js';
import type { Log } from '../peer/log.js';
import type { Host } from './host.js';

export interface LegHost extends Host {
  readonly legs: Log<ServerLeg>;
  readonly floorByUser: Log<UserFloor>;
}

const CONTROLLING_FUNCTION = 2;

/** The server's dialog and ports for one user behind the gateway. */
export class ServerLeg extends CallEnd implements RemoteParticipant {
  readonly leg: InviteLeg;
  readonly receiveOnly: boolean;
  /** Settles when the dialog is up, or has failed with `Refused`. */
  readonly setUp = deferred<this>();
  /** The SSRC of the user's speech: the one assigned to it, until its floor messages show another. */
  ssrc = randomUint32();
  readonly #server: LegHost;

  constructor(
    server: LegHost,
    readonly call: GroupCall,
    readonly user: string,
    media: Media,
  ) {
    super(server, media);
    this.#server = server;
    this.receiveOnly = call.broadcast && user !== call.originator;
    media.listener = this;
    call.participants.add(this);
    this.leg = new InviteLeg(server, media, {
      onModify: (exchange) => this.#onModify(exchange),
      onEnd: (ending) => this.finish(ending),
    });
  }

  /** The gateway's INVITE, or its final response to ours. */
  get first(): SipRecord | undefined {
    return this.leg.first;
  }

  get queueing(): boolean {
    return (this.#terms.queueing && this.media.remote.floorParameters?.queueing) ?? false;
  }

  get maxPriority(): number {
    return Math.min(this.media.remote.floorParameters?.priority ?? 0, this.#server.behaviour.maxPriority);
  }

  /** Waits until the dialog is up. Throws `Refused`. */
  established(): Promise<this> {
    return this.setUp.promise;
  }

  /** Answers the user's INVITE (TS 24.379 6.3.3.2.3.2) and joins the call. */
  async accept(exchange: Exchange, answerState?: string): Promise<void> {
    const { call, media } = this;
    const offer = exchange.request.bodies.sdp;
    if (!offer || this.isOver) return;
    const { implicitFloor } = this.#server.behaviour;
    const asked = offer.remote.floorParameters;
    const implicitRequest = (asked?.implicitRequest ?? false) && implicitFloor !== 'ignore';
    const mayGrantInSdp =
      implicitFloor === 'sdp' || (implicitFloor === 'as-offered' && asked?.granted === true);
    const granted = implicitRequest && mayGrantInSdp && !call.talker && !this.receiveOnly;
    const speechSsrc = implicitRequest ? this.ssrc : undefined;
    const headers = {
      Contact: call.contact,
      Supported: 'tdialog, norefersub, explicitsub, nosub',
      'P-Answer-State': answerState,
    };
    const sdp = media.answer(offer, { ...this.#terms, implicitRequest, granted, speechSsrc });
    const accepted = this.leg.accept(exchange, { headers, sdp }, 'uac');
    call.join(this, implicitRequest, ({ to, type }) => granted && to === this && type === 'FloorGranted');
    if (!(await accepted)) {
      this.finish({ cause: 'cancelled' });
      return;
    }
    this.setUp.resolve(this);
    this.#server.legs.add(this);
  }

  /** Invites the user (TS 24.379 6.3.3.1.2, 10.1.1.4.1.1), who joins the call on answering. `onResponse` is given each 1xx and the 2xx. */
  async invite(draft: Draft, tweaks: Tweaks, onResponse?: (response: SipRecord) => void): Promise<void> {
    const { call } = this;
    const urgency = urgencyChange('normal', call.urgency);
    const headers = {
      Contact: call.contact,
      'Accept-Contact': ACCEPT_CONTACT,
      ...urgency.headers,
      ...draft.headers,
    };
    const info = {
      sessionType: call.type,
      requestUri: this.user,
      callingUserId: call.originator,
      callingGroupId: call.group,
      broadcast: call.broadcast || undefined,
      ...urgency.info,
      ...draft.info,
    };
    const sdp = this.media.describe(call.floorControl ? this.#terms : 'absent');
    const response = await this.leg.invite({ ...draft, headers, info, sdp }, tweaks, onResponse);
    if (!this.leg.dialog) {
      this.setUp.reject(new Refused(response));
      this.finish({ cause: 'refused' });
      return;
    }
    this.setUp.resolve(this);
    this.#server.legs.add(this);
    // A caller who was waiting for this answer must join first, to be the one with the floor.
    onResponse?.(response);
    call.join(this);
  }

  /** Sends BYE, or CANCEL while our INVITE is unanswered. */
  hangUp(tweaks: Tweaks = {}): void {
    this.leg.end(tweaks);
    if (this.leg.dialog) this.finish({ cause: 'local' });
  }

  /** A re-INVITE with our present SDP. Gives the final response, whatever that is. */
  reinvite(tweaks: Tweaks = {}, draft: Draft = {}): Promise<SipRecord> {
    const sdp = this.media.describe(this.call.floorControl ? this.#terms : 'absent');
    return this.leg.request('INVITE', { ...draft, sdp }, tweaks);
  }

  /** Any other request in the dialog, such as INFO. */
  request(method: string, tweaks: Tweaks = {}): Promise<SipRecord> {
    return this.leg.request(method, {}, tweaks);
  }

  /** TS 24.379 6.3.3.1.6, 6.3.3.1.10 and 6.3.3.1.15. */
  announceUrgency(from: Urgency, by: string, tweaks: Tweaks): Promise<SipRecord> {
    const { headers, info } = urgencyChange(from, this.call.urgency);
    const names = { requestUri: this.user, callingUserId: by, callingGroupId: this.call.group };
    return this.reinvite(tweaks, { headers, info: { ...names, ...info } });
  }

  deliver(type: FloorType, fields: FloorFields): void {
    const { arbitrates, askAck } = this.#server.behaviour;
    if (!arbitrates) return;
    const indicator = floorIndicator(this.call, this.queueing);
    this.send(type, { ...fields, floorIndicator: indicator }, { ack: askAck.includes(type) });
  }

  deliverSpeech(packet: Buffer): void {
    this.media.sendBytes('speech', packet);
  }

  dismiss(): void {
    this.hangUp();
  }

  override onFloor(record: FloorRecord): void {
    this.#server.floorByUser.add(new UserFloor(this.user, record));
    super.onFloor(record);
  }

  override onSpeech(packet: Buffer): void {
    super.onSpeech(packet);
    this.call.distribute(this, packet);
  }

  protected react(record: FloorRecord): void {
    if (!this.#server.behaviour.arbitrates) return;
    this.acknowledge(record, CONTROLLING_FUNCTION);
    const { call } = this;
    if (record.type === 'FloorRelease') call.arbitrate((floor) => floor.release(this));
    else if (record.type === 'FloorQueuePositionRequest') call.arbitrate((floor) => floor.position(this));
    else if (record.type === 'FloorRequest') {
      if (this.#terms.floorSsrc === undefined) this.ssrc = record.message.ssrc;
      const urgent =
        ((record.field('floorIndicator') ?? 0) & (INDICATOR.emergency | INDICATOR.imminentPeril)) !== 0;
      call.arbitrate((floor) => floor.request(this, { priority: record.field('floorPriority'), urgent }));
    }
  }

  protected onFinish(): void {
    this.setUp.reject(new Error(`the call of ${this.user} ended before it was set up`));
    this.media.close();
    this.call.remove(this);
  }

  get #terms(): FloorTerms {
    const { queueing, maxPriority, floorSsrc } = this.#server.behaviour;
    const canQueue = queueing && !this.#server.vendor.lacks?.includes('queueing');
    return { queueing: canQueue, priority: maxPriority, floorSsrc };
  }

  #onModify(exchange: Exchange): void {
    const { bodies, info, method } = exchange.request;
    const ownOffer = method === 'INVITE' ? this.media.sdp : undefined;
    exchange.reply(200, { sdp: bodies.sdp ? this.media.answer(bodies.sdp, this.#terms) : ownOffer });
    const urgency = urgencyAfter(this.call.urgency, info);
    if (urgency !== this.call.urgency) this.#server.background(this.call.setUrgency(urgency, { by: this }));
  }
}
