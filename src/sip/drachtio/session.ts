import type { Clock, Timer } from '../../runtime/clock.js';
import { draftOf, guarded, localResponse, type Draft } from '../engine-support.js';
import type { InviteDialog, InviteHandlers, Payload } from '../engine.js';
import type { SipRequest, SipResponse } from '../message.js';
import { SessionTimer, type TimedSession } from '../session-timer.js';
import type { Core } from './core.js';
import { BaseDialog, deferRequest, type Binding } from './dialog.js';
import { byeLater, Farewell, sendBye } from './farewell.js';
import { Reinvite, type ReinviteOptions } from './reinvite.js';
import type { ServerRequest } from './server-request.js';

/** The server accepts no shorter session interval. */
export const SHORTEST_SESSION_MS = 90_000;
const REFRESH_LEAD_MS = 6000;
const DEAF_POLL_MS = 5000;

/**
 * The server times sessions too, and cannot be told not to. As refresher it would repeat a stale offer, within 5 s of
 * half the interval. Our timer runs ahead of that, and each re-INVITE of ours sets the server's back.
 */
export function newSessionTimer({ clock, timers }: Core): SessionTimer {
  const ahead: Clock = {
    now: () => clock.now(),
    elapsed: () => clock.elapsed(),
    after: (ms, callback) => clock.after(ms >= SHORTEST_SESSION_MS / 2 ? ms - REFRESH_LEAD_MS : ms, callback),
  };
  return new SessionTimer(ahead, timers);
}

/** After such a NOTIFY the server passes on nothing more of the dialog, its BYE included. */
function deafensServer({ method, headers }: SipRequest): boolean {
  const terminated = headers.get('subscription-state')?.startsWith('terminated') === true;
  return method === 'NOTIFY' && terminated && !/^[^;]*(?:refer|REFER)/.test(headers.get('event') ?? '');
}

/** A confirmed INVITE dialog: re-INVITE and UPDATE in either direction, glare, BYE and the session timer. */
export class Session extends BaseDialog<InviteHandlers> implements InviteDialog, TimedSession {
  readonly #timer: SessionTimer;
  #outgoing: Reinvite | undefined;
  /** The peer's re-INVITE, or UPDATE with an offer, that may have no final response yet. */
  #incoming: ServerRequest | undefined;
  /** The peer's INVITE whose 2xx has no ACK yet. */
  #unacknowledged: { readonly sequence: number; readonly deadline: Timer } | undefined;
  /** Our re-INVITEs that wait for their turn. */
  readonly #waiting: (() => void)[] = [];
  #poll: Timer | undefined;

  constructor(core: Core, binding: Binding, handlers: InviteHandlers, timer: SessionTimer) {
    super(core, binding, handlers);
    this.#timer = timer;
    timer.attach(this);
  }

  get ownsCallId(): boolean {
    return this.binding.role === 'caller';
  }

  expectAck(sequence: number): void {
    const deadline = this.core.clock.after(64 * this.core.timers.t1, () => {
      this.#unacknowledged = undefined;
      this.end({ cause: 'no-ack' }, () => this.bye());
    });
    this.#unacknowledged = { sequence, deadline };
  }

  reinvite(payload: Payload, options?: ReinviteOptions): Promise<SipResponse> {
    return new Promise((resolve) =>
      this.#whenFree(() => this.#sendReinvite(payload, options, resolve, true)),
    );
  }

  bye(payload?: Payload): void {
    if (this.ended) return;
    const awaitsAck = this.#unacknowledged !== undefined;
    this.#incoming?.respond(487);
    this.#outgoing?.giveWay();
    this.dispose();
    if (awaitsAck) new Farewell(this.core, this.key, this.binding, draftOf(payload));
    else sendBye(this.core, this.binding, draftOf(payload));
  }

  /** Always by re-INVITE: an UPDATE of ours would not set the server's timer back. */
  refresh(): Promise<SipResponse> {
    return new Promise((resolve) => {
      this.#whenFree(() => {
        const send = (): void =>
          this.#sendReinvite(this.handlers?.refreshOffer() ?? {}, undefined, resolve, false);
        if (!guarded(this.core, send)) resolve(localResponse(500, 'unsendable'));
      });
    });
  }

  expire(): void {
    this.end({ cause: 'session-expired' }, () => this.bye());
  }

  override lose(quietly: boolean): void {
    byeLater(this.core, this.binding);
    super.lose(quietly);
  }

  protected override dispose(): void {
    super.dispose();
    this.#timer.close();
    this.#poll?.cancel();
    this.#stopExpectingAck();
    // The server answers the peer's request, and drops ours, along with the dialog.
    if (this.#incoming) this.#incoming.answered = true;
    this.#outgoing?.settle(localResponse(481));
    this.#proceed();
  }

  protected handle(request: ServerRequest): void {
    const { message } = request;
    if (message.method === 'BYE') {
      request.respond(200);
      this.end({ cause: 'bye', bye: message });
    } else if (message.method === 'ACK') this.#acknowledged(request);
    else if (message.method === 'PRACK') request.respond(481);
    else if (message.method === 'UPDATE' && message.body.length === 0) this.answer(request, 200, draftOf({}));
    else if (message.method === 'INVITE' || message.method === 'UPDATE') this.#negotiate(request);
    else if (message.method !== 'CANCEL') {
      if (deafensServer(message)) this.#pollServer();
      this.deliver(request);
    }
  }

  /** Even after a 481 it takes a BYE to make the server let go of the dialog. */
  protected gone(method: string): void {
    // RFC 5057 5.1: the end of a subscription inside this dialog, such as a REFER's, leaves the call alone.
    if (method !== 'NOTIFY' && method !== 'SUBSCRIBE') this.end({ cause: 'gone' }, () => this.bye());
  }

  protected override draftRequest(method: string, payload: Payload | undefined): Draft {
    const draft = super.draftRequest(method, payload);
    if (method === 'INVITE' || method === 'UPDATE') this.#timer.prepareRequest(draft.headers);
    return draft;
  }

  protected override noteResponse(method: string, response: SipResponse): void {
    if (method === 'UPDATE') this.#timer.noteResponse(response);
    super.noteResponse(method, response);
  }

  protected override answer(request: ServerRequest, status: number, draft: Draft): void {
    const { method, headers } = request.message;
    if (status >= 200 && request === this.#incoming) this.#incoming = undefined;
    const accepts = status >= 200 && status < 300 && !this.ended;
    // Where a refresh names no refresher the server may take the role, so we must have it.
    if (accepts && (method === 'INVITE' || method === 'UPDATE'))
      this.#timer.prepareAnswer(headers, draft.headers, 'uas');
    if (accepts && method === 'INVITE') this.expectAck(request.envelope.sequence);
    super.answer(request, status, draft, (sent) => {
      if (sent || this.#unacknowledged?.sequence !== request.envelope.sequence) return;
      this.#stopExpectingAck();
      this.#proceed();
    });
  }

  /** RFC 3261 14.2. The server leaves glare to us. */
  #negotiate(request: ServerRequest): void {
    if (this.#outgoing) request.respond(491);
    else if (this.#incoming) deferRequest(request);
    else {
      this.#incoming = request;
      // RFC 5407 3.1.4: the peer has evidently had our 2xx, and only its ACK is lost or late.
      this.#stopExpectingAck();
      this.#proceed();
      this.deliver(request);
    }
  }

  #acknowledged({ message, envelope }: ServerRequest): void {
    if (envelope.sequence === this.#incoming?.envelope.sequence) {
      // The server answers the CANCEL of a re-INVITE with 487 by itself. This ACK is all that we see of it.
      this.#incoming.answered = true;
      this.#incoming = undefined;
    } else if (envelope.sequence === this.#unacknowledged?.sequence) {
      this.#stopExpectingAck();
      guarded(this.core, () => this.handlers?.onAck?.(message));
      this.#proceed();
    }
  }

  #stopExpectingAck(): void {
    this.#unacknowledged?.deadline.cancel();
    this.#unacknowledged = undefined;
  }

  /** Once the peer has hung up the server no longer knows the dialog, and says so to any request. */
  #pollServer(): void {
    this.#poll?.cancel();
    this.#poll = this.core.clock.after(DEAF_POLL_MS, () => {
      this.#pollServer();
      void this.request('OPTIONS');
    });
  }

  #whenFree(start: () => void): void {
    this.#waiting.push(start);
    this.#proceed();
  }

  #proceed(): void {
    while (this.#waiting.length > 0 && (this.ended || (!this.#outgoing && !this.#unacknowledged))) {
      this.#waiting.shift()?.();
    }
  }

  #sendReinvite(
    payload: Payload,
    options: ReinviteOptions,
    resolve: (response: SipResponse) => void,
    mayRetry: boolean,
  ): void {
    // Waiting for the peer's request to be answered would deadlock a call whose two ends re-INVITE at once.
    const obstacle = this.ended ? 481 : options?.signal?.aborted ? 487 : this.#incoming ? 491 : 0;
    if (obstacle !== 0) {
      resolve(localResponse(obstacle));
      return;
    }
    const draft = this.draftRequest('INVITE', payload);
    this.#outgoing = new Reinvite(this.core, this.binding, draft, options, (response) => {
      this.#outgoing = undefined;
      if (this.#timer.noteResponse(response) && mayRetry)
        this.#sendReinvite(payload, options, resolve, false);
      else resolve(response);
      this.noteResponse('INVITE', response);
      // The application sees this outcome before a refresh behind it asks for the current offer.
      if (this.#waiting.length > 0) setImmediate(() => this.#proceed());
    });
  }
}
