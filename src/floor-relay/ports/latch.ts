/**
 * Where one port sends, and whom it hears (RFC 7362). Behind NAT a party's SDP is wrong, so the port takes the source
 * of the first valid packet from an expected address, and keeps it until signalling speaks again.
 */
import type { Endpoint } from '../../runtime/address.js';
import { sameEndpoint } from './addresses.js';

/** After a party has moved, packets still on their way from its old place must not draw the port back there. */
const STRAGGLER_MS = 2000;

export interface LatchRules {
  /** With false, media always goes to the SDP's address. */
  readonly latching: boolean;
  /** Whether the party's media may come from an address that its SDP does not name. */
  isExpected(address: string): boolean;
  now(): number;
}

export class Latch {
  /** Undefined while there is nowhere to send. */
  destination: Endpoint | undefined;
  readonly #rules: LatchRules;
  #signalled: Endpoint | undefined;
  #latched: Endpoint | undefined;
  #left: { readonly place: Endpoint; readonly until: number } | undefined;
  /** The priority of the ICE candidate pair in use, once one is nominated. */
  #nominated: number | undefined;

  constructor(rules: LatchRules) {
    this.#rules = rules;
  }

  /** Takes the SDP's endpoint. It is `reachable` if packets may be sent there. */
  signal(endpoint: Endpoint | undefined, reachable: boolean): void {
    // A session refresh repeats the SDP. What was learnt of the NAT then stays in use until a packet says otherwise.
    if (!sameEndpoint(endpoint, this.#signalled)) {
      this.#left = this.destination && { place: this.destination, until: this.#rules.now() + STRAGGLER_MS };
      this.#signalled = endpoint;
      this.#nominated = undefined;
      this.destination = reachable ? endpoint : undefined;
    }
    if (this.#nominated === undefined) this.#latched = undefined;
  }

  /** A new call is signalling too, and a NAT may have forgotten the party since the last one. */
  reopenBehindNat(): void {
    if (this.#nominated === undefined && !sameEndpoint(this.#latched, this.#signalled))
      this.#latched = undefined;
  }

  restartIce(): void {
    this.#nominated = undefined;
    this.#latched = undefined;
  }

  /** Whether a packet from there would be taken, if it proves valid. */
  admits(source: Endpoint): boolean {
    const latched = this.#latched;
    if (latched?.port === source.port && latched.address === source.address) return true;
    // The very endpoint that signalling named outranks a guess.
    if (latched) return this.#nominated === undefined && sameEndpoint(source, this.#signalled);
    if (this.#signalled === undefined) return false;
    if (source.address === this.#signalled.address || sameEndpoint(source, this.destination)) return true;
    return this.#rules.isExpected(source.address);
  }

  /** A valid packet has come from a source that `admits` let in. */
  confirm(source: Endpoint): void {
    const latched = this.#latched;
    if (latched?.port === source.port && latched.address === source.address) return;
    if (!this.#rules.latching) return;
    const left = this.#left;
    if (left && sameEndpoint(source, left.place) && this.#rules.now() < left.until) return;
    this.#take(source);
  }

  /** An ICE check has proved, by its password, that the party is there. `priority` is given if it nominates. */
  verify(source: Endpoint, priority: number | undefined): void {
    if (priority === undefined) {
      if (this.#latched === undefined) this.#take(source);
    } else if (priority >= (this.#nominated ?? 0)) {
      this.#nominated = priority;
      this.#take(source);
    }
  }

  #take({ address, port }: Endpoint): void {
    this.#latched = this.destination = { address, port };
  }
}
