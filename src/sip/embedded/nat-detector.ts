import { isIP } from 'node:net';
import type { Hop } from '../../runtime/address.js';
import type { Via } from '../envelope.js';
import { isPrivate, sameAddress } from './transport/local-address.js';

export const DEFAULT_PORT = 5060;
export const DEFAULT_TLS_PORT = 5061;

/** Whether a request came from elsewhere than its sender believes itself to be. */
export function cameThroughNat(via: Via, source: Hop): boolean {
  if (!sameAddress(via.host, source.host)) return isIP(via.host) !== 0;
  return (
    source.transport === 'udp' && via.parameters.has('rport') && (via.port ?? DEFAULT_PORT) !== source.port
  );
}

/** Remembers which sources are behind NAT, since a response, unlike a request, does not show it. */
export class NatDetector {
  readonly #capacity: number;
  /** When the newer set is full the older one is forgotten. */
  #newer = new Set<string>();
  #older = new Set<string>();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  note(source: Hop): void {
    if (this.#newer.size >= this.#capacity) [this.#older, this.#newer] = [this.#newer, new Set()];
    this.#newer.add(`${source.host} ${source.port}`);
  }

  /** Whether the party at `hop` cannot be reached at the address `claimed` that it gives for itself. */
  hides(hop: Hop, claimed: string): boolean {
    const key = `${hop.host} ${hop.port}`;
    if (this.#newer.has(key) || this.#older.has(key)) return true;
    return isPrivate(claimed) && isIP(hop.host) !== 0 && !isPrivate(hop.host);
  }
}
