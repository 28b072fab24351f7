/** A node's signed word on who sent the request that it hands over. */
import { createHmac, timingSafeEqual } from 'node:crypto';
import type { Hop } from '../../runtime/address.js';
import { randomHex } from '../../runtime/random.js';
import type { SipRequest } from '../../sip/message.js';
import { carried, STAMP_HEADER, type LinkContext } from './link.js';

/** Signed with the rest, so a node of a release that writes another form refuses this one. */
const FORM = 'hand-over 1';

export interface Stamp {
  /** The node that hands over, and the only one that may take it. */
  readonly entry: string;
  readonly holder: string;
  readonly peer: string;
  readonly source: Hop;
  /** The request's own headers, which the link replaces. */
  readonly from: string;
  readonly to: string;
  readonly contact: string | undefined;
  /** The user that a controlling server's request is for. */
  readonly user: string | undefined;
  /** Take it only with that user's idle session or flow, or with the session that a REFER names. */
  readonly onlyIfHeld: boolean;
}

interface Sealed extends Stamp {
  readonly nonce: string;
  /** After this the entry node has stopped waiting. */
  readonly expires: number;
}

export class Stamps {
  readonly #context: Pick<LinkContext, 'store' | 'clock' | 'patienceMs'>;
  /** Nonces that could still be replayed, with their expiry, oldest first. */
  readonly #seen = new Map<string, number>();

  constructor(context: Pick<LinkContext, 'store' | 'clock' | 'patienceMs'>) {
    this.#context = context;
  }

  /** The value of the stamp's header. It holds for this request alone. */
  seal(stamp: Stamp, request: SipRequest): string {
    const { clock, patienceMs } = this.#context;
    const sealed: Sealed = { ...stamp, nonce: randomHex(12), expires: clock.now() + patienceMs() };
    const text = Buffer.from(JSON.stringify(sealed)).toString('base64url');
    return `${text}.${this.#sign(text, request).toString('base64url')}`;
  }

  /** The stamp on a request, or why it cannot be believed. */
  open(request: SipRequest): Stamp | string {
    const [text = '', signature = ''] = (request.headers.get(STAMP_HEADER) ?? '').split('.');
    const [given, expected] = [Buffer.from(signature, 'base64url'), this.#sign(text, request)];
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
      return 'it is not signed by a node of this cluster';
    }
    const sealed = JSON.parse(Buffer.from(text, 'base64url').toString()) as Sealed;
    const now = this.#context.clock.now();
    if (sealed.holder !== this.#context.store.node) return 'it is meant for another node';
    if (sealed.expires < now) return "it came too late, or the nodes' clocks disagree";
    for (const [nonce, expires] of this.#seen) {
      if (expires >= now) break;
      this.#seen.delete(nonce);
    }
    if (this.#seen.has(sealed.nonce)) return 'it has been handed over already';
    this.#seen.set(sealed.nonce, sealed.expires);
    return sealed;
  }

  #sign(text: string, request: SipRequest): Buffer {
    const lines = [...carried(request).headers].map(({ key, value }) => [key, value]);
    return createHmac('sha256', this.#context.store.secret)
      .update(JSON.stringify([FORM, text, request.method, request.uri, lines]))
      .update(request.body)
      .digest();
  }
}
