import type { FloorKey, SavedSrtcp } from '../relay.js';
import { keyTag, type IndexLedger } from './index-ledger.js';
import { SrtcpSession, type SrtcpFault } from './session.js';

/** How many of the SSRCs last sent with are remembered, to know our own packets if they come back. */
const MOST_STREAMS = 32;

/** SRTCP on one leg, with its indexes drawn from the ledger. */
export class ProtectedFlow {
  readonly #session = new SrtcpSession();
  readonly #ledger: IndexLedger;
  readonly #sent = new Map<number, { readonly first: number; readonly last: number }>();
  #tag: number | undefined;

  constructor(ledger: IndexLedger) {
    this.#ledger = ledger;
  }

  get active(): boolean {
    return this.#session.sendingKey !== undefined;
  }

  setKeys(keys: readonly FloorKey[]): void {
    this.#session.setKeys(keys);
    this.#tag = undefined;
  }

  save(): SavedSrtcp {
    const sent = [...this.#sent].map(([ssrc, { first, last }]) => ({ ssrc, first, last }));
    return { sent, received: this.#session.saveWindows() };
  }

  /** Call it after `setKeys`. It is the ledger, not this, that keeps an index from being used again. */
  restore({ sent, received }: SavedSrtcp): void {
    for (const { ssrc, first, last } of sent) this.#sent.set(ssrc, { first, last });
    this.#session.restoreWindows(received);
  }

  /** Throws if no index can be had. */
  protect(packet: Buffer): Buffer {
    const key = this.#session.sendingKey;
    if (key === undefined) throw new Error('there is no SRTCP key to send with');
    const ssrc = packet.readUInt32BE(4);
    const sent = this.#sent.get(ssrc);
    // A receiver keeps one replay window for an SSRC across a re-key, so the index goes on rising.
    const index = this.#ledger.next((this.#tag ??= keyTag(key)), ssrc, sent && sent.last + 1);
    this.#sent.delete(ssrc);
    this.#sent.set(ssrc, { first: Math.min(index, sent?.first ?? index), last: index });
    const [oldest] = this.#sent.keys();
    if (this.#sent.size > MOST_STREAMS && oldest !== undefined) this.#sent.delete(oldest);
    return this.#session.protect(packet, index);
  }

  unprotect(datagram: Buffer): Buffer | SrtcpFault {
    return this.#session.unprotect(datagram, (ssrc, index) => {
      const sent = this.#sent.get(ssrc);
      return sent !== undefined && index >= sent.first && index <= sent.last;
    });
  }
}
