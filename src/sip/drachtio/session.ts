import type { Clock, Timer } from '../../runtime/clock.js';
import { BaseSession } from '../dialogs/session.js';
import { draftOf, localResponse, type Draft } from '../engine-support.js';
import type { InviteHandlers, Payload, ReinviteOptions } from '../engine.js';
import type { SipRequest, SipResponse } from '../message.js';
import { SessionTimer } from '../session-timer.js';
import type { Binding } from './binding.js';
import type { DrachtioContext } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import { byeLater, PendingBye, sendBye } from './bye.js';
import { Reinvite } from './reinvite.js';
import type { ServerRequest } from './server-request.js';

/** The server accepts no shorter session interval. */
export const SHORTEST_SESSION_MS = 90_000;
const REFRESH_LEAD_MS = 6000;
const POLL_MS = 5000;

/**
 * The server times sessions too, and cannot be told not to. As refresher it would repeat a stale offer, within 5 s of
 * half the interval. Our timer runs ahead of that, and each re-INVITE of ours sets the server's back.
 */
export function newSessionTimer({ clock, timers }: DrachtioContext): SessionTimer {
  const ahead: Clock = {
    now: () => clock.now(),
    elapsed: () => clock.elapsed(),
    after: (ms, callback) => clock.after(ms >= SHORTEST_SESSION_MS / 2 ? ms - REFRESH_LEAD_MS : ms, callback),
  };
  return new SessionTimer(ahead, timers);
}

/** After such a NOTIFY the server passes on nothing more of the dialog, its BYE included. */
function silencesServer({ method, headers }: SipRequest): boolean {
  const terminated = headers.get('subscription-state')?.startsWith('terminated') === true;
  return method === 'NOTIFY' && terminated && !/^[^;]*(?:refer|REFER)/.test(headers.get('event') ?? '');
}

/** A confirmed INVITE dialog whose transactions run in the server. */
export class Session extends BaseSession<ServerRequest, DialogEntry, Reinvite> {
  /** Where a refresh names no refresher the server may take the role, so we must have it. */
  protected override readonly preferredRefresher = 'uas';
  #ackDeadline: Timer | undefined;
  #poll: Timer | undefined;

  constructor(context: DrachtioContext, binding: Binding, handlers: InviteHandlers, timer: SessionTimer) {
    const entry = new DialogEntry(context, binding);
    super(context, entry, {
      contact: binding.contact,
      handlers,
      timer,
      ownsCallId: binding.role === 'caller',
    });
    entry.onLoss = () => byeLater(context, entry.binding);
    entry.onUnsent = (request) => {
      if (request === this.unacknowledged) this.stopExpectingAck();
    };
  }

  bye(payload?: Payload): void {
    if (this.ended) return;
    const { context, key, binding } = this.link;
    const awaitsAck = this.unacknowledged !== undefined;
    this.incoming?.respond(487);
    this.outgoing?.acknowledge();
    this.dispose();
    if (awaitsAck) new PendingBye(context, key, binding, draftOf(payload));
    else sendBye(context, binding, draftOf(payload));
  }

  /** Always by re-INVITE: an UPDATE of ours would not set the server's timer back. */
  override refresh(): Promise<SipResponse> {
    return super.refresh('INVITE');
  }

  override dispose(): void {
    super.dispose();
    this.#poll?.cancel();
    this.#ackDeadline?.cancel();
    // The server answers the peer's request, and drops ours, along with the dialog.
    if (this.incoming) this.incoming.answered = true;
    this.outgoing?.settle(localResponse(481));
  }

  protected override handle(request: ServerRequest): void {
    if (silencesServer(request.message)) this.#pollServer();
    if (request.message.method === 'ACK') this.#receiveAck(request);
    else super.handle(request);
  }

  protected watchForAck(): void {
    const { clock, timers } = this.context;
    this.#ackDeadline = clock.after(64 * timers.t1, () => this.acknowledged(undefined));
  }

  protected stopWatchingForAck(): void {
    this.#ackDeadline?.cancel();
  }

  /** Even after a 481 it takes a BYE to make the server let go of the dialog. */
  protected closeAfter(cause: 'bye' | 'forgotten'): void {
    if (cause === 'bye') this.dispose();
    else this.bye();
  }

  protected sendReinvite(
    draft: Draft,
    options: ReinviteOptions | undefined,
    onFinal: (response: SipResponse) => void,
  ): Reinvite {
    return new Reinvite(this.link.context, this.link.binding, draft, options, (response) => {
      this.link.noteSequence(response);
      onFinal(response);
    });
  }

  #receiveAck({ message, envelope }: ServerRequest): void {
    if (envelope.sequence === this.incoming?.envelope.sequence) {
      // The server answers the CANCEL of a re-INVITE with 487 by itself. This ACK is all that we see of it.
      this.incoming.answered = true;
      this.incoming = undefined;
    } else if (envelope.sequence === this.unacknowledged?.envelope.sequence) {
      this.stopWatchingForAck();
      this.acknowledged(message);
    }
  }

  /** Once the peer has hung up the server no longer knows the dialog, and says so to any request. */
  #pollServer(): void {
    this.#poll?.cancel();
    this.#poll = this.context.clock.after(POLL_MS, () => {
      this.#pollServer();
      void this.request('OPTIONS');
    });
  }
}
