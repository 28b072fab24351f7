import type { Timer } from '../../runtime/clock.js';
import { mergeTags } from '../capabilities.js';
import type { Draft } from '../engine-support.js';
import { SipHeaders } from '../headers.js';
import type { ReportedMessage } from './channel.js';
import type { DrachtioContext } from './context.js';
import { toSelf } from './self.js';
import type { ServerRequest } from './server-request.js';

/** The server gives up after 32 s, and our own PRACK must be there before that. */
const LONGEST_WAIT_MS = 28_000;

/**
 * The reliable provisional responses to one INVITE (RFC 3262 3). The server numbers and repeats them, but it crashes
 * if the INVITE gets a final response or times out while one has had no PRACK. So every later response waits its
 * turn, and if the peer's PRACK does not come, the server is made to send itself one.
 */
export class Reliability {
  #outstanding: { sent?: string; deadline: Timer; overdue?: boolean } | undefined;

  /** `onSettled` runs when the wait ends for any cause but the peer's PRACK. */
  constructor(
    private readonly context: DrachtioContext,
    private readonly invite: ServerRequest,
    private readonly onSettled: (prackIsMissing: boolean) => void,
  ) {}

  /** While it does, the INVITE must get no other response. */
  get awaitsPrack(): boolean {
    return this.#outstanding !== undefined;
  }

  /** `onSent` gets the server's echo. */
  send(status: number, draft: Draft, onSent: (echo: ReportedMessage) => void): void {
    const { clock, timers } = this.context;
    const deadline = clock.after(Math.min(64 * timers.t1, LONGEST_WAIT_MS), () => this.#sendOwnPrack());
    this.#outstanding = { deadline };
    const outstanding = this.#outstanding;
    mergeTags(draft.headers, 'Require', ['100rel']);
    this.invite.send(status, draft, (echo) => {
      if (outstanding !== this.#outstanding) return;
      outstanding.sent = echo?.text;
      if (echo === undefined) {
        this.stop();
        this.onSettled(false);
      } else {
        onSent(echo);
        if (outstanding.overdue) this.#sendOwnPrack();
      }
    });
  }

  /** Shortens the wait for the PRACK to two round trips, because a refusal is queued behind it. */
  hurry(): void {
    if (this.#outstanding === undefined || this.#outstanding.overdue) return;
    this.#outstanding.deadline.cancel();
    this.#outstanding.deadline = this.context.clock.after(2 * this.context.timers.t1, () =>
      this.#sendOwnPrack(),
    );
  }

  /** Whether it is the PRACK awaited. The server passes on one that matches nothing as well. */
  take(prack: ServerRequest): boolean {
    const rack = prack.message.headers.get('rack')?.replace(/\s+/g, ' ');
    const matches = this.#outstanding !== undefined && rack === this.#rack();
    // Our own PRACK may be on its way, and must find the INVITE still there.
    if (matches && !this.#outstanding?.overdue) this.stop();
    return matches;
  }

  /** Nothing is outstanding any longer. */
  stop(): void {
    this.#outstanding?.deadline.cancel();
    this.#outstanding = undefined;
  }

  #sentHeader(name: string): string | undefined {
    return new RegExp(`^${name} *: *(.*)`, 'im').exec(this.#outstanding?.sent ?? '')?.[1];
  }

  #rack(): string {
    return `${this.#sentHeader('RSeq') ?? ''} ${this.invite.envelope.sequence} INVITE`;
  }

  #sendOwnPrack(): void {
    const outstanding = this.#outstanding;
    if (outstanding === undefined) return;
    outstanding.overdue = true;
    if (outstanding.sent === undefined) return;
    const { channel, timers } = this.context;
    const { callId, envelope, message } = this.invite;
    const headers = SipHeaders.of({
      From: message.headers.get('from'),
      To: this.#sentHeader('To'),
      'Call-ID': callId,
      CSeq: `${envelope.sequence + 1} PRACK`,
      RAck: this.#rack(),
    });
    const request = channel.request(toSelf(channel, { method: 'PRACK', callId, headers }), () => {
      if (outstanding !== this.#outstanding) return;
      this.stop();
      this.onSettled(true);
    });
    request.after(64 * timers.t1);
  }
}
