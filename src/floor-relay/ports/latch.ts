/**
 * Where one port sends, and whom it hears (RFC 7362). Behind NAT a party's SDP is wrong, so the port takes the source
 * of the first valid packet from an expected address, and keeps it until signalling speaks again.
 */
import type { Endpoint } from '../../runtime/address.js';
import type { SavedLatch } from '../relay.js';
import { sameEndpoint } from './addresses.js';

/** After a party has moved, packets still on their way from its old place must not draw the port back there. */
const STRAGGLER_MS = 2000;
/** Restoring a call repeats its signalling. That is no news of the party, so for this long it frees no latch. */
const RESTORING_MS = 5000;

export interface LatchRules {
  /** With false, media always goes to the SDP's address. */
  readonly latching: boolean;
  /** Whether the party's media may come from there, although its SDP names `signalled`. */
  mayComeFrom(source: Endpoint, signalled: Endpoint): boolean;
  /** Milliseconds on a clock that never jumps. */
  elapsed(): number;
}

export class Latch {
  /** Undefined while there is nowhere to send. */
  destination: Endpoint | undefined;
  /** The endpoint in the party's SDP. */
  signalled: Endpoint | undefined;
  /** The source that packets or ICE checks have shown, since signalling last spoke. */
  latched: Endpoint | undefined;
  readonly #rules: LatchRules;
  readonly #onChange: () => void;
  #left: { readonly place: Endpoint; readonly until: number } | undefined;
  /** The priority of the ICE candidate pair in use, once one is nominated. */
  #nominated: number | undefined;
  #keptUntil = -Infinity;

  /** `onChange` runs when `save` would give something else. */
  constructor(rules: LatchRules, onChange: () => void) {
    this.#rules = rules;
    this.#onChange = onChange;
  }

  /** What has been learnt beyond the SDP, if anything. */
  save(): SavedLatch | undefined {
    const { signalled, destination } = this;
    const nominated = this.#nominated;
    if (!signalled || !destination) return undefined;
    if (nominated !== undefined) return { signalled, destination, nominated };
    return sameEndpoint(destination, signalled) ? undefined : { signalled, destination };
  }

  /** Call it after `signal`. What was learnt under another SDP is ignored. */
  restore(saved: SavedLatch, afterRestart: boolean): void {
    if (!sameEndpoint(saved.signalled, this.signalled)) return;
    if (saved.nominated === undefined && !this.admits(saved.destination)) return;
    this.latched = this.destination = saved.destination;
    this.#nominated = saved.nominated;
    if (afterRestart) this.#keptUntil = this.#rules.elapsed() + RESTORING_MS;
  }

  /** Takes the SDP's endpoint. It is `reachable` if packets may be sent there. */
  signal(endpoint: Endpoint | undefined, reachable: boolean): void {
    // A session refresh repeats the SDP. What was learnt of the NAT then stays in use until a packet says otherwise.
    if (sameEndpoint(endpoint, this.signalled)) {
      this.#reopen();
      return;
    }
    const learnt = this.save();
    this.#left = this.destination && { place: this.destination, until: this.#rules.elapsed() + STRAGGLER_MS };
    this.signalled = endpoint;
    this.latched = this.#nominated = undefined;
    this.destination = reachable ? endpoint : undefined;
    if (learnt) this.#onChange();
  }

  /** A new call is signalling too, and a NAT may have forgotten the party since the last one. */
  reopenBehindNat(): void {
    if (!sameEndpoint(this.latched, this.signalled)) this.#reopen();
  }

  restartIce(): void {
    const wasNominated = this.#nominated !== undefined;
    this.latched = this.#nominated = undefined;
    if (wasNominated) this.#onChange();
  }

  /** Whether a packet from there would be taken, if it proves valid. */
  admits(source: Endpoint): boolean {
    const { latched, signalled } = this;
    if (latched?.port === source.port && latched.address === source.address) return true;
    // The very endpoint that signalling named outranks a guess.
    if (latched) return this.#nominated === undefined && sameEndpoint(source, signalled);
    if (signalled === undefined) return false;
    if (sameEndpoint(source, signalled) || sameEndpoint(source, this.destination)) return true;
    return this.#rules.mayComeFrom(source, signalled);
  }

  /** A valid packet has come from a source that `admits` let in. */
  confirm(source: Endpoint): void {
    const { latched } = this;
    if (latched?.port === source.port && latched.address === source.address) return;
    if (!this.#rules.latching) return;
    const left = this.#left;
    if (left && sameEndpoint(source, left.place) && this.#rules.elapsed() < left.until) return;
    this.#take(source, this.#nominated);
  }

  /** An ICE check has proved, by its password, that the party is there. `priority` is given if it nominates. */
  verify(source: Endpoint, priority: number | undefined): void {
    if (priority === undefined ? this.latched === undefined : priority >= (this.#nominated ?? 0))
      this.#take(source, priority);
  }

  #reopen(): void {
    if (this.#nominated === undefined && this.#rules.elapsed() >= this.#keptUntil) this.latched = undefined;
  }

  #take({ address, port }: Endpoint, nominated: number | undefined): void {
    const place = { address, port };
    const changed = nominated !== this.#nominated || !sameEndpoint(place, this.destination);
    this.latched = this.destination = place;
    this.#nominated = nominated;
    if (changed) this.#onChange();
  }
}
