import type { Timer } from '../../runtime/clock.js';
import { mergeTags } from '../capabilities.js';
import type { Draft } from '../engine-support.js';
import { SipHeaders } from '../headers.js';
import type { Core } from './core.js';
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
  /** Responses that wait for a PRACK. */
  readonly #held: (() => void)[] = [];
  #outstanding: { sent?: string; deadline: Timer; overdue?: boolean } | undefined;

  /** `onMissing` runs when a PRACK has failed to come, before the responses that waited for it. */
  constructor(
    private readonly core: Core,
    private readonly invite: ServerRequest,
    private readonly onMissing: () => void,
  ) {}

  /** Whether the INVITE may be given a final response now. */
  get settled(): boolean {
    return this.#outstanding === undefined;
  }

  inTurn(send: () => void): void {
    if (this.#outstanding) this.#held.push(send);
    else send();
  }

  /** Call it in turn. */
  send(status: number, draft: Draft): void {
    const { clock, timers } = this.core;
    const deadline = clock.after(Math.min(64 * timers.t1, LONGEST_WAIT_MS), () => this.#standIn());
    this.#outstanding = { deadline };
    const outstanding = this.#outstanding;
    mergeTags(draft.headers, 'Require', ['100rel']);
    this.invite.send(status, draft, (echo) => {
      if (outstanding !== this.#outstanding) return;
      outstanding.sent = echo?.text;
      if (echo === undefined) this.release();
      else if (outstanding.overdue) this.#standIn();
    });
  }

  /** A refusal is waiting, which is worth a round trip or two but not the full time. */
  hurry(): void {
    if (this.#outstanding === undefined || this.#outstanding.overdue) return;
    this.#outstanding.deadline.cancel();
    this.#outstanding.deadline = this.core.clock.after(2 * this.core.timers.t1, () => this.#standIn());
  }

  /** The server passes on a PRACK that matches nothing as well. */
  acknowledge(prack: ServerRequest): void {
    const rack = prack.message.headers.get('rack')?.replace(/\s+/g, ' ');
    const matches = this.#outstanding !== undefined && rack === this.#rack();
    prack.respond(matches ? 200 : 481);
    // Our own PRACK may be on its way, and must find the INVITE still there.
    if (matches && !this.#outstanding?.overdue) this.release();
  }

  /** Nothing is outstanding any longer. */
  release(): void {
    this.#outstanding?.deadline.cancel();
    this.#outstanding = undefined;
    for (const send of this.#held.splice(0)) this.inTurn(send);
  }

  #sentHeader(name: string): string | undefined {
    return new RegExp(`^${name} *: *(.*)`, 'im').exec(this.#outstanding?.sent ?? '')?.[1];
  }

  #rack(): string {
    return `${this.#sentHeader('RSeq') ?? ''} ${this.invite.envelope.sequence} INVITE`;
  }

  #standIn(): void {
    const outstanding = this.#outstanding;
    if (outstanding === undefined) return;
    outstanding.overdue = true;
    if (outstanding.sent === undefined) return;
    const { channel, timers } = this.core;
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
      this.onMissing();
      this.release();
    });
    request.after(64 * timers.t1);
  }
}
