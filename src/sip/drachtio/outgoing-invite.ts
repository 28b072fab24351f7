import { Forks } from '../dialogs/forks.js';
import { answerOptions, deferRequest } from '../dialogs/received-request.js';
import { credentialsIn } from '../digest.js';
import { draftOf, localResponse, type Draft } from '../engine-support.js';
import type {
  InviteDialog,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  Outcome,
} from '../engine.js';
import { SipHeaders } from '../headers.js';
import { isSuccess, type SipResponse } from '../message.js';
import type { SessionTimer } from '../session-timer.js';
import { inDialog, outsideServerDialog, type Binding } from './binding.js';
import type { ClientRequest, RequestToSend, ReportedMessage } from './channel.js';
import type { DrachtioContext, DialogReceiver } from './context.js';
import { sendBye } from './bye.js';
import { OutgoingIdentity, sendRequest } from './outgoing.js';
import type { ServerRequest } from './server-request.js';
import { newSessionTimer, Session } from './session.js';

/** How long the server waits for the final response to an INVITE that it has been told to cancel. */
const SERVER_CANCEL_MS = 32_000;

/** An INVITE of ours outside a dialog, until its final response. */
export class InviteAttempt implements OutgoingInvite, DialogReceiver {
  readonly outcome: Promise<Outcome<InviteDialog>>;
  readonly #context: DrachtioContext;
  readonly #identity: OutgoingIdentity;
  readonly #handlers: OutgoingInviteHandlers;
  readonly #timer: SessionTimer;
  #resolve: ((outcome: Outcome<InviteDialog>) => void) | undefined;
  #request: ClientRequest;
  #cancelled = false;
  #mayRetry = true;
  /** The dialog that the server keeps for a reliable provisional response. */
  #early: Binding | undefined;
  #forks: Forks | undefined;

  constructor(context: DrachtioContext, request: OutgoingRequest, handlers: OutgoingInviteHandlers) {
    this.#context = context;
    this.#identity = new OutgoingIdentity(context, request);
    this.#handlers = handlers;
    this.#timer = newSessionTimer(context);
    this.outcome = new Promise((resolve) => (this.#resolve = resolve));
    context.pendingDialogs.set(this.#identity.key, this);
    this.#request = this.#send(draftOf(request));
  }

  /** The server holds the CANCEL back until a provisional response has come. */
  cancel(): void {
    if (this.#cancelled || this.#resolve === undefined) return;
    this.#cancelled = true;
    const request = this.#request;
    request.onSent = (id) => this.#context.channel.post(this.#cancelOf(id));
    if (request.id !== undefined) request.onSent(request.id);
    request.after(Math.min(64 * this.#context.timers.t1, SERVER_CANCEL_MS), () => this.#giveUp());
  }

  /** A request in the early dialog. */
  receive(request: ServerRequest): void {
    const { method } = request.message;
    if (method === 'OPTIONS') answerOptions(request);
    else if (method === 'UPDATE') this.#forks?.receiveUpdate(request, request.envelope.fromTag);
    else if (method !== 'ACK' && method !== 'CANCEL') deferRequest(request);
  }

  endedByServer(): void {
    this.#request.deliver(localResponse(487));
  }

  lose(): void {
    const { channel, afterReconnect } = this.#context;
    const { id } = this.#request;
    if (id !== undefined) afterReconnect.push(() => channel.post(this.#cancelOf(id)));
    this.#request.deliver(localResponse(503, 'transport', 'drachtio is not connected'));
  }

  #cancelOf(cancels: string): RequestToSend {
    return { method: 'CANCEL', callId: this.#identity.callId, hop: this.#identity.request.hop, cancels };
  }

  #send(draft: Draft): ClientRequest {
    this.#timer.prepareRequest(draft.headers);
    const request = this.#context.channel.request(
      this.#identity.dispatch('INVITE', draft),
      (response, report) => {
        if (response.status >= 200) this.#final(draft, response, report);
        else if (report) this.#provisional(response, report);
      },
    );
    this.#forks?.close();
    this.#forks = new Forks(this.#context, this.#identity.contact, this.#handlers);
    this.#watchSilence(request);
    return request;
  }

  /** The server does not pass 100 on. So halfway through the silence, OPTIONS asks whether the peer is there. */
  #watchSilence(request: ClientRequest): void {
    const { uri, from, to, hop, silenceMs = 64 * this.#context.timers.t1 } = this.#identity.request;
    request.after(silenceMs / 2, () => {
      request.after(silenceMs / 2, () => this.#giveUp());
      const headers = SipHeaders.of({ 'Max-Forwards': '0' });
      void sendRequest(this.#context, 'OPTIONS', { uri, from, to, hop, headers, silenceMs }).then(
        ({ local }) => {
          if (local === undefined && !this.#cancelled) request.clearDeadline();
        },
      );
    });
  }

  /** Settles as a time-out, and stays to end the call if it is answered after all. */
  #giveUp(): void {
    this.cancel();
    this.#request.abandoned = true;
    this.#request.after(SERVER_CANCEL_MS);
    this.#settle({ response: localResponse(408, 'timeout') });
  }

  #provisional(response: SipResponse, report: ReportedMessage): void {
    if (!this.#cancelled) this.#request.clearDeadline();
    this.#forks?.receiveProvisional(response, this.#identity.idOf(response), (method, draft) =>
      this.#sendEarly(method, draft, response, report),
    );
  }

  /** The server keeps a dialog only for a reliable provisional response, and leaves the body out of a PRACK. */
  #sendEarly(
    method: string,
    draft: Draft,
    response: SipResponse,
    report: ReportedMessage,
  ): Promise<SipResponse> {
    const { channel, timers } = this.#context;
    if (method === 'PRACK') {
      const binding = this.#identity.bind(response, report);
      if ('status' in binding) return Promise.resolve(binding);
      this.#early = binding;
    }
    if (this.#early === undefined) return Promise.resolve(localResponse(481));
    const losesBody = method === 'PRACK' && (draft.body?.length ?? 0) > 0;
    const payload = losesBody ? { headers: draft.headers.delete('content-type') } : draft;
    const sent = channel.exchange(inDialog(this.#early, method, payload), 64 * timers.t1);
    return losesBody
      ? sent.then(() => localResponse(415, 'unsendable', 'drachtio sends no body in a PRACK'))
      : sent;
  }

  #final(draft: Draft, response: SipResponse, report: ReportedMessage | undefined): void {
    if (report?.text.startsWith('SIP/2.0 2')) {
      this.#answered(response, report, credentialsIn(draft));
      return;
    }
    // The server has acknowledged the failure. This ACK is not sent, and makes it drop the early dialog.
    if (report && this.#early) this.#context.channel.post(inDialog(this.#early, 'ACK'));
    this.#early = undefined;
    const authorised = this.#cancelled
      ? undefined
      : this.#identity.answerChallenge('INVITE', draft, response);
    if (authorised) this.#request = this.#send(authorised);
    else if (this.#mayRetry && !this.#cancelled && this.#timer.noteResponse(response)) {
      this.#mayRetry = false;
      this.#request = this.#send(draft);
    } else this.#settle({ response });
  }

  /** `response` is a local failure if the 2xx held a body that cannot be carried. */
  #answered(response: SipResponse, report: ReportedMessage, headers: SipHeaders | undefined): void {
    const { channel } = this.#context;
    const binding = this.#identity.bind(response, report);
    if ('status' in binding) {
      // Even an ACK would go where it must not. Without one, the peer ends the call.
      this.#settle({ response: binding });
      return;
    }
    // After a CANCEL the server may follow our ACK with a BYE of its own, to whatever the Contact names.
    const around = this.#cancelled && binding.path.pinned;
    channel.post(
      around
        ? outsideServerDialog(binding, 'ACK', binding.sequence, { headers })
        : inDialog(binding, 'ACK', { headers }),
    );
    if (isSuccess(response) && !this.#cancelled) {
      this.#timer.noteResponse(response);
      this.#settle({ response, dialog: new Session(this.#context, binding, this.#handlers, this.#timer) });
    } else {
      sendBye(this.#context, binding);
      this.#settle({ response });
    }
  }

  #settle(outcome: Outcome<InviteDialog>): void {
    this.#context.pendingDialogs.delete(this.#identity.key);
    this.#forks?.close(outcome.dialog?.id.remoteTag);
    this.#resolve?.(outcome);
    this.#resolve = undefined;
  }
}
