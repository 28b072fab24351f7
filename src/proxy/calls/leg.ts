import type { MediaLeg } from '../../floor-relay/relay.js';
import type { Sdp } from '../../mcptt/sdp.js';
import { answerFrom, offerFrom, type NarrowedSdpOptions, type SdpOptions } from '../../rewrite/sdp.js';
import { withFloorOf } from '../../rewrite/session-sdp.js';
import type { DialogEnd, IncomingRequest, InviteDialog, InviteHandlers, Payload } from '../../sip/engine.js';
import type { SipRequest } from '../../sip/message.js';
import type { Activity } from '../activity.js';
import { Inbound } from '../inbound.js';
import type { Draft, Party } from '../party.js';
import { Refusal } from '../refusal.js';
import type { CallContext } from './context.js';

/** The session or call that a leg belongs to. */
export interface LegOwner {
  readonly activity: Activity;
  /** Set by a pre-established session: Connect and Disconnect need floor control's port, whatever a call does without. */
  readonly keepsFloor?: boolean;
  onRequest(leg: Leg, inbound: Inbound): Promise<void> | void;
  onDialogEnd(leg: Leg, end: DialogEnd): void;
}

/** One INVITE dialog with its media ports, and the offer and answer last agreed on it. */
export class Leg implements InviteHandlers {
  /** The last SDP of ours, and of the party's, that was agreed. */
  local: Sdp | undefined;
  remote: Sdp | undefined;
  readonly #context: CallContext;
  readonly #owner: LegOwner;
  #party: Party;
  #dialog: InviteDialog | undefined;
  #closed = false;

  private constructor(
    context: CallContext,
    owner: LegOwner,
    party: Party,
    readonly media: MediaLeg,
  ) {
    this.#context = context;
    this.#owner = owner;
    this.#party = party;
    this.rekey();
  }

  /** `source` is where the party's request came from, if it sent the first one. */
  static async open(context: CallContext, owner: LegOwner, party: Party, source?: string): Promise<Leg> {
    const media = await context.relay.openLeg({
      side: party.side,
      activity: owner.activity.id,
      peer: party.peer.name,
      interface: party.peer.config.interface,
      dialect: party.dialect,
      signallingAddress: source ?? party.hop.host,
    });
    return new Leg(context, owner, party, media);
  }

  get party(): Party {
    return this.#party;
  }

  get dialog(): InviteDialog | undefined {
    return this.#dialog;
  }

  /** What a new SDP of ours on this leg starts from. */
  get sdpOptions(): SdpOptions {
    return { local: this.media.local, previous: this.local };
  }

  /** The same for an answer. The relay has the offer first, since an ICE restart changes our credentials too. */
  answering(offer: Sdp): SdpOptions {
    if (offer.remote.ice && !this.#closed) this.media.setRemote(offer.remote);
    return this.sdpOptions;
  }

  /** Our next offer, from what the other leg says. A session's queueing is for its later calls too, so it stays. */
  offerFrom(source: Sdp, options: Omit<NarrowedSdpOptions, 'local' | 'previous'>): Sdp {
    const whole = this.#withFloor(this.local, source);
    const queues = this.#owner.keepsFloor === true && this.local?.remote.floorParameters?.queueing === true;
    const floor = {
      ...(whole === source ? options.floor : NO_FLOOR_REQUEST),
      ...(queues && { queueing: true }),
    };
    return offerFrom(whole, { ...this.sdpOptions, ...options, floor });
  }

  /** Our answer to a later offer, from what the other leg answered. */
  answerFrom(offer: Sdp, otherAnswer: Sdp, options: Pick<SdpOptions, 'floor' | 'maxPriority'>): Sdp {
    const whole = this.#withFloor(this.local, otherAnswer);
    const floor = whole === otherAnswer ? options.floor : NO_FLOOR_REQUEST;
    return answerFrom(offer, whole, { ...this.answering(offer), ...options, floor });
  }

  /** Takes over a dialog. One that comes after the leg has closed is ended at once. */
  attach(dialog: InviteDialog): void {
    this.#dialog = dialog;
    if (this.#closed) dialog.bye();
  }

  agree(local: Sdp, remote: Sdp): void {
    this.local = this.#withFloor(this.local, local);
    this.remote = this.#withFloor(this.remote, remote);
    if (!this.#closed) this.media.setRemote(this.remote.remote);
  }

  /** Protects floor control under the keys now in force, sending under `keyId` if the party has just used it. */
  rekey(keyId?: number): void {
    if (keyId !== undefined) this.#party = this.#party.with({ keyId });
    if (!this.#closed) this.media.setKeys(this.#party.floorKeys());
  }

  /** Sends BYE if the dialog is up, and frees the ports. Safe to repeat. */
  close(bye?: Draft): void {
    if (this.#closed) return;
    this.#closed = true;
    this.media.close();
    let payload: Payload | undefined;
    try {
      if (this.#dialog) payload = this.#party.compose(this.#owner.activity, { method: 'BYE', ...bye });
    } catch {
      // Its body could not be protected, so the BYE goes without.
    }
    this.#dialog?.bye(payload);
  }

  onRequest(request: IncomingRequest): void {
    const { peer } = this.#party;
    new Inbound(this.#context, request, this.#party, this.#owner.activity.joined()).run((inbound) => {
      if (peer.sourceWidth(request.source.host) === undefined) {
        throw new Refusal(403, 'this dialog is with another peer');
      }
      return this.#owner.onRequest(this, inbound);
    });
  }

  onEnd(end: DialogEnd): void {
    this.#dialog = undefined;
    this.#owner.onDialogEnd(this, end);
  }

  refreshOffer(): Payload {
    return this.#party.compose(this.#owner.activity, {
      method: 'INVITE',
      bodies: { sdp: this.standingOffer() },
    });
  }

  /** What is agreed, as an offer that asks for nothing new: not for the floor either. */
  standingOffer(): Sdp | undefined {
    if (!this.local) return undefined;
    this.local = offerFrom(this.local, { ...this.sdpOptions, floor: NO_FLOOR_REQUEST });
    return this.local;
  }

  /** The answer to the offer in our 2xx, where the party's re-INVITE had none (RFC 3261 13.2.1). */
  onAck(ack: SipRequest): void {
    if (ack.body.length === 0 || !this.local) return;
    try {
      const { sdp } = this.#party.read(ack);
      if (sdp?.speech) this.agree(this.local, sdp);
    } catch (error) {
      const { message } = this.#owner.activity.refusalFor(error);
      const activity = this.#owner.activity.id;
      this.#context.emit({ type: 'drop', plane: 'sip', reason: 'unreadable-ack', detail: message, activity });
    }
  }

  #withFloor(agreed: Sdp | undefined, next: Sdp): Sdp {
    return this.#owner.keepsFloor === true ? withFloorOf(agreed, next) : next;
  }
}

/** For SDP that neither asks for the floor nor grants it. */
export const NO_FLOOR_REQUEST = { implicitRequest: false, granted: false, speechSsrc: undefined } as const;
