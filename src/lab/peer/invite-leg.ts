import type { InviteDialog, InviteHandlers, OutgoingInvite, Payload } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Ending } from './call-end.js';
import type { Draft, Tweaks } from './draft.js';
import type { Exchange } from './exchange.js';
import type { Media } from './media.js';
import type { Party } from './party.js';
import type { SipRecord } from './sip-record.js';

export interface InviteLegHandlers {
  /** A re-INVITE, or an UPDATE with a body. */
  onModify(exchange: Exchange): void;
  onEnd(ending: Ending): void;
}

/** One INVITE dialog of a simulated endpoint, made by either side. */
export class InviteLeg {
  dialog: InviteDialog | undefined;
  /** The peer's INVITE, or its final response to ours. */
  first: SipRecord | undefined;
  callId: string | undefined;
  readonly #party: Party;
  readonly #media: Media;
  readonly #handlers: InviteLegHandlers;
  #attempt: OutgoingInvite | undefined;

  constructor(party: Party, media: Media, handlers: InviteLegHandlers) {
    this.#party = party;
    this.#media = media;
    this.#handlers = handlers;
  }

  /** Gives the final response. */
  async invite(
    draft: Draft,
    tweaks: Tweaks,
    onProvisional?: (response: SipRecord) => void,
  ): Promise<SipRecord> {
    const party = this.#party;
    const request = party.address(party.write('INVITE', draft, tweaks), tweaks);
    this.callId = request.callId;
    this.first = await party.attempt('INVITE', request, async (signed) => {
      this.#attempt = party.station.engine.invite(signed, {
        ...this.#engineHandlers(),
        onProvisional: (response) => onProvisional?.(party.view(response)),
      });
      const { response, dialog } = await this.#attempt.outcome;
      this.dialog = dialog;
      return response;
    });
    this.#attempt = undefined;
    if (this.dialog) this.#media.setPeer(this.first.bodies.sdp);
    return this.first;
  }

  /** False if the INVITE was cancelled first. */
  async accept(exchange: Exchange, draft: Draft, refresher: 'uac' | 'uas'): Promise<boolean> {
    this.first = exchange.request;
    this.callId = exchange.request.callId;
    this.dialog = await exchange.acceptInvite(draft, this.#engineHandlers(), refresher);
    return this.dialog !== undefined;
  }

  /** Any request in the dialog but BYE. Gives the final response, whatever that is. */
  async request(method: string, draft: Draft, tweaks: Tweaks = {}): Promise<SipRecord> {
    return this.transmit(method, this.#party.write(method, draft, tweaks));
  }

  async transmit(method: string, payload: Payload): Promise<SipRecord> {
    const { dialog } = this;
    if (!dialog) throw new Error(`there is no dialog to send ${method} in`);
    const response = await this.#party.attempt(method, payload, (signed) =>
      method === 'INVITE' ? dialog.reinvite(signed) : dialog.request(method, signed),
    );
    if (response.ok) this.#media.setPeer(response.bodies.sdp);
    return response;
  }

  /** Ends it as `end` does, and gives the final response to the BYE or to the cancelled INVITE. */
  leave(tweaks: Tweaks): Promise<SipRecord> {
    const method = this.dialog ? 'BYE' : 'INVITE';
    this.end(tweaks);
    return this.#party.watch(
      (record) =>
        record.direction === 'in' &&
        record.callId === this.callId &&
        record.method === method &&
        record.status >= 200,
      `response to ${method}`,
    );
  }

  /** Sends BYE, or CANCEL while our INVITE is unanswered. */
  end(tweaks: Tweaks = {}): void {
    this.#attempt?.cancel();
    this.dialog?.bye(this.#party.write('BYE', {}, tweaks));
  }

  #engineHandlers(): InviteHandlers {
    const party = this.#party;
    const usual = (exchange: Exchange): void => {
      const { method } = exchange.request;
      if (method === 'INVITE' || method === 'UPDATE') this.#handlers.onModify(exchange);
      else exchange.reply(200);
    };
    return {
      onRequest: (request) => party.receive(request, usual),
      onEnd: ({ cause, bye }) => this.#handlers.onEnd({ cause, bye: bye && party.view(bye) }),
      onAck: (ack) => this.#media.setPeer(party.view(ack).bodies.sdp),
      refreshOffer: () => ({
        headers: SipHeaders.of({ 'Content-Type': 'application/sdp' }),
        body: Buffer.from(this.#media.sdp),
      }),
    };
  }
}
