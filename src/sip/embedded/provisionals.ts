import type { Envelope } from '../envelope.js';
import { SipHeaders } from '../headers.js';
import type { SipResponse } from '../message.js';
import { MOST_FORKS } from './finished-invite.js';

/** Sorts the provisional responses to one INVITE of ours into new and repeated ones (RFC 3262 4). */
export class Provisionals {
  readonly #forks = new Map<string, { rseq?: number; last?: SipResponse }>();

  /** Whether `response` is new. `prack` is given the headers for a PRACK, where it needs one. */
  admit(response: SipResponse, envelope: Envelope, prack: (headers: SipHeaders) => void): boolean {
    if (response.status === 100) return false;
    const fork = this.#forks.get(envelope.toTag) ?? {};
    if (!this.#forks.has(envelope.toTag) && this.#forks.size >= MOST_FORKS) return false;
    this.#forks.set(envelope.toTag, fork);

    const digits = response.headers.get('rseq') ?? '';
    if (/^\d{1,10}$/.test(digits) && response.headers.includes('require', '100rel')) {
      const rseq = Number(digits);
      if (fork.rseq !== undefined && rseq !== fork.rseq + 1) return false;
      fork.rseq = rseq;
      prack(SipHeaders.of({ RAck: `${rseq} ${envelope.sequence} INVITE` }));
      return true;
    }
    const repeated = fork.last?.status === response.status && fork.last.body.equals(response.body);
    fork.last = response;
    return !repeated;
  }
}
