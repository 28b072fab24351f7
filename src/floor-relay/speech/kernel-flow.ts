/**
 * The speech plane's side of kernel forwarding, for one direction of a call. Only a packet that the plane has just
 * relayed is proof that the next may cross, so each burst begins here and is then offered to the kernel.
 */
import type { Side } from '../../mcptt/call.js';
import type { Endpoint } from '../../runtime/address.js';
import type { SpeechBurst } from '../../telemetry/events.js';
import type { StreamRoute } from '../plane/commands.js';
import type { PlaneContext } from '../plane/context.js';
import { familyOf, sameEndpoint } from '../ports/addresses.js';
import type { SpeechMeter } from './meter.js';
import type { SpeechLeg } from './speech-leg.js';

/** If packets still come here this long after an offer, the kernel has not taken them. */
const OFFER_AGAIN_MS = 5000;

export class KernelFlow {
  readonly #bridge: number;
  readonly #side: Side;
  readonly #context: PlaneContext;
  #state: 'here' | 'offered' | 'withdrawing' = 'here';
  /** Whether the burst ends with the last count. */
  #endsBurst = false;
  #nextOffer = -Infinity;
  #resets = 0;
  #talker: Pick<SpeechBurst, 'ssrc' | 'source'> | undefined;

  constructor(bridge: number, side: Side, context: PlaneContext) {
    this.#bridge = bridge;
    this.#side = side;
    this.#context = context;
  }

  get forwarding(): boolean {
    return this.#state !== 'here';
  }

  /** A packet from `source` has just been relayed. */
  offer({ from, to }: Record<'from' | 'to', SpeechLeg>, sender: Endpoint, ssrc: number, at: number): void {
    if (at < this.#nextOffer || this.#state === 'withdrawing') return;
    const source = { address: sender.address, port: sender.port };
    const { destination } = to.speechPort.latch;
    // A straggler from where the party was before is relayed, but must not be given an entry.
    if (!destination || (from.latching && !sameEndpoint(source, from.speechPort.latch.latched))) return;
    this.#nextOffer = at + OFFER_AGAIN_MS;
    if (familyOf(source.address) !== familyOf(destination.address)) return;
    this.#state = 'offered';
    this.#talker = { ssrc, source };
    const [arrivesAt, leavesFrom] = [from.endpointOf(from.speechPort), to.endpointOf(to.speechPort)];
    this.#route({ source, arrivesAt, leavesFrom, destination });
  }

  /** Asks for the speech back. False if the kernel does not have it. */
  withdraw({ endsBurst }: { readonly endsBurst: boolean }): boolean {
    if (this.#state === 'here') return false;
    this.#endsBurst ||= endsBurst;
    const asked = this.#state === 'withdrawing';
    this.#state = 'withdrawing';
    if (!asked) this.#route(undefined);
    return true;
  }

  /** A count of none from an entry that stays means that the talker has fallen silent. */
  count(meter: SpeechMeter, packets: number, removed: boolean): void {
    if (packets > 0 && this.#talker) meter.countUnseen(packets, this.#talker, this.#context.clock.elapsed());
    else if (!removed) meter.endBurst();
    if (!removed) return;
    // An entry that was not asked back has failed, and offering again at once would only fail again.
    if (this.#state === 'withdrawing') this.#nextOffer = -Infinity;
    this.#state = 'here';
    if (this.#endsBurst) meter.endBurst();
    this.#endsBurst = false;
  }

  reset(meter: SpeechMeter, resets: number): void {
    this.#resets = resets;
    this.#nextOffer = -Infinity;
    this.count(meter, 0, true);
  }

  #route(route: StreamRoute | undefined): void {
    this.#context.report(['kernel-route', this.#bridge, this.#side, this.#resets, route]);
  }
}
