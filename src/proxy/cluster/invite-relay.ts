/** An INVITE that another node has taken. Its SIP passes through here unread; its media does not. */
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import type {
  DialogEnd,
  EarlyDialog,
  IncomingInvite,
  IncomingRequest,
  InviteDialog,
  InviteHandlers,
  Outcome,
  Payload,
} from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipMessage, type SipRequest, type SipResponse } from '../../sip/message.js';
import { readParts } from '../../sip/multipart.js';
import {
  ACK_HEADER,
  ADOPTS_HEADER,
  carried,
  DIALOG_HEADER,
  NOT_STORED,
  TAKEN_STATUS,
  withDialog,
} from './link.js';
import type { Offer } from './offer.js';

type End = 'peer' | 'holder';

const OTHER: Readonly<Record<End, End>> = { peer: 'holder', holder: 'peer' };

export class InviteRelay {
  /** Settles when the dialog has ended, or as false if the holder did not take the INVITE. */
  readonly done: Promise<boolean>;
  readonly #offer: Offer<IncomingInvite>;
  /** A request from the holder may come while the peer's 200 still waits for a PRACK. */
  readonly #dialogs: Partial<Record<End, Promise<InviteDialog | undefined>>> = {};
  /** The last SDP that each end was sent, which a session refresh offers again. */
  readonly #described: Partial<Record<End, Buffer>> = {};
  readonly #cleanups: (() => void)[];
  /** The peer's dialog, once it is up, if the holder could go on with it. */
  #adoptable: InviteDialog | undefined;
  /** The holder knows that dialog's state, and has perhaps stored it too, where a successor or a survivor will find it. */
  #shared: 'known' | 'stored' | undefined;
  #settle: ((taken: boolean) => void) | undefined;

  constructor(offer: Offer<IncomingInvite>) {
    const { context, request, holder, outgoing } = offer;
    this.#offer = offer;
    this.done = new Promise((resolve) => (this.#settle = resolve));
    this.#noteSdp('holder', request.message);
    // Unlike the engine's own time-out, a CANCEL also undoes an answer that comes after all.
    const silence = context.clock.after(context.patienceMs(), () => {
      holder.suspect('no response in time');
      this.#giveUp('no response in time');
    });
    const invite = context.link.invite(outgoing, {
      ...this.#handlers('holder'),
      onProvisional: (response, early) => {
        silence.cancel();
        if (early.reliable) request.onEarlyOffer((update) => void this.#passEarly(update, early));
        if (this.#settle) this.#progress(response);
      },
    });
    this.#cleanups = [() => silence.cancel(), () => invite.cancel(), holder.depend(() => this.#lose())];
    request.onCancel(() => this.#end('abandoned', 'the caller gave up', 487));
    void invite.outcome.then((outcome) => {
      silence.cancel();
      if (this.#settle) this.#conclude(outcome);
      else outcome.dialog?.bye();
    });
  }

  #progress(response: SipResponse): void {
    const offer = this.#offer;
    offer.taken();
    if (response.status === TAKEN_STATUS) return;
    const reliable = response.headers.has('RSeq');
    this.#noteSdp('peer', response);
    offer.request.progress(response.status, offer.towardPeer(response), { reliable });
  }

  /** The link's own PRACK has already gone, so an offer in the peer's PRACK crosses in an UPDATE too. */
  async #passEarly(request: IncomingRequest, early: EarlyDialog): Promise<void> {
    if (this.#offer.refusesStranger(request)) return;
    const response = await early.update(carried(request.message));
    if (isSuccess(response)) {
      this.#noteSdp('holder', request.message);
      this.#noteSdp('peer', response);
    }
    request.respond(response.status, carried(response));
  }

  #conclude({ response, dialog }: Outcome<InviteDialog>): void {
    const offer = this.#offer;
    if (!dialog) {
      if (!offer.isAnswer(response)) this.#finish(false);
      // It is draining or full, and this node may not be.
      else if (response.status === 503 && offer.party.side === 'server') this.#giveUp('it answered 503');
      else {
        offer.relay(response);
        this.#finish(true);
      }
      return;
    }
    this.#noteSdp('peer', response);
    this.#dialogs.holder = Promise.resolve(dialog);
    const refresher = offer.party.side === 'client' ? 'uac' : undefined;
    this.#dialogs.peer = offer.request.accept(offer.towardPeer(response), this.#handlers('peer'), {
      refresher,
    });
    void this.#dialogs.peer.then((accepted) => {
      if (accepted) offer.taken().established();
      else this.#end('abandoned', 'the caller gave up', 487);
      if (response.headers.has(ADOPTS_HEADER) && accepted?.save()?.engine === 'embedded')
        this.#adoptable = accepted;
      void this.#share();
    });
  }

  async #share(): Promise<void> {
    const link = await this.#dialogs.holder;
    const saved = this.#adoptable?.save();
    if (!link || !saved) return;
    const { status } = await link.request('INFO', withDialog(saved));
    if (status === 200) this.#shared = 'stored';
    else if (status === NOT_STORED) this.#shared ??= 'known';
  }

  /** Leaves the peer's dialog to the holder, or to whichever node gets its records. */
  #letGo(how: string): void {
    const saved = this.#adoptable?.save();
    this.#adoptable?.forget();
    this.#end('completed', how, undefined, withDialog(saved));
  }

  #handlers(end: End): InviteHandlers {
    return {
      onRequest: (request) => {
        if (end === 'holder' || !this.#offer.refusesStranger(request)) void this.#pass(request, end);
      },
      onEnd: (how) => this.#onDialogEnd(end, how),
      onChange: () => void (end === 'peer' && this.#share()),
      onAck: (ack) => {
        if (end === 'peer' && ack.body.length > 0) this.#passAck(ack);
      },
      refreshOffer: () => ({
        headers: SipHeaders.of({ 'Content-Type': MEDIA_TYPES.sdp }),
        body: this.#described[end],
      }),
    };
  }

  async #pass(request: IncomingRequest, from: End): Promise<void> {
    const { message } = request;
    const dialog = await this.#dialogs[OTHER[from]];
    if (!dialog) {
      request.respond(481);
      return;
    }
    const response = await (message.method === 'INVITE'
      ? dialog.reinvite(carried(message))
      : dialog.request(message.method, carried(message)));
    // A holder that has been restarted no longer knows the link's dialog, and a 481 would make the peer end the call.
    if (
      from === 'peer' &&
      this.#shared === 'stored' &&
      (response.status === 481 || response.local === 'transport' || response.status === 408)
    ) {
      request.respond(500, { headers: SipHeaders.of({ 'Retry-After': '2' }) });
      return;
    }
    if (isSuccess(response)) {
      this.#noteSdp(OTHER[from], message);
      this.#noteSdp(from, response);
    }
    request.respond(response.status, carried(response));
  }

  #passAck(ack: SipRequest): void {
    const payload = carried(ack);
    payload.headers.add(ACK_HEADER, 'yes');
    this.#noteSdp('holder', ack);
    void this.#dialogs.holder?.then((dialog) => dialog?.request('INFO', payload));
  }

  #noteSdp(sentTo: End, { headers, body }: SipMessage): void {
    // The holder has read this message, or written it, or will refuse it.
    try {
      const sdp = readParts(headers, body, this.#offer.context.config.limits).find(
        ({ type }) => type === MEDIA_TYPES.sdp,
      );
      if (sdp) this.#described[sentTo] = Buffer.from(sdp.body);
    } catch {
      // So a body that cannot be read here changes nothing that was agreed.
    }
  }

  #onDialogEnd(end: End, { cause, bye }: DialogEnd): void {
    const who = end === 'peer' ? `the ${this.#offer.party.side}` : 'that node';
    if (end === 'holder' && bye?.headers.has(DIALOG_HEADER)) this.#letGo('it goes on without this node');
    else if (end === 'holder' && !bye) this.#lose();
    else if (bye) this.#end('completed', `${who} sent BYE`, undefined, carried(bye));
    else this.#end('failed', `the dialog with ${who} ended: ${cause}`);
  }

  #lose(): void {
    if (this.#shared && this.#offer.holder.isLeftBehind) this.#letGo('it goes on without this node');
    else if (this.#shared === 'stored')
      this.#letGo('it was lost, and the call is left to whichever node takes over');
    else if (this.#dialogs.peer) this.#end('failed', 'it was lost, or this node shut down');
    else this.#giveUp('it was lost');
  }

  #giveUp(why: string): void {
    this.#offer.fail(why);
    this.#finish(false);
  }

  #end(outcome: 'completed' | 'abandoned' | 'failed', how: string, status?: number, last?: Payload): void {
    if (!this.#settle) return;
    for (const dialog of Object.values(this.#dialogs)) void dialog.then((open) => open?.bye(last));
    this.#offer.end(outcome, how, status);
    this.#finish(true);
  }

  #finish(taken: boolean): void {
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
    this.#settle?.(taken);
    this.#settle = undefined;
  }
}
