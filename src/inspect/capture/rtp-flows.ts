/** The headers of a capture's RTP packets, kept until the calls that they belong to are known. Speech is not kept. */
import { formatHostPort, type Endpoint } from '../../runtime/address.js';

export const RTP_HEADER_OCTETS = 12;
/** At 20 to 40 bytes each. */
export const MOST_RTP_PACKETS = 10_000_000;
const MOST_FLOWS = 200_000;
/** The time, then the header. */
const ENTRY_OCTETS = 8 + RTP_HEADER_OCTETS;

export const place = ({ address, port }: Endpoint): string => formatHostPort(address, port);

export interface RtpPacket {
  readonly at: number;
  readonly header: Buffer;
  readonly from: Endpoint;
}

/** The packets from one address and port to another. */
export class Flow {
  count = 0;
  /** How many of them have been found to belong to a call. */
  claimed = 0;
  #entries = Buffer.alloc(ENTRY_OCTETS);

  constructor(
    readonly from: Endpoint,
    readonly to: Endpoint,
  ) {}

  add(bytes: Buffer, at: number): void {
    const offset = this.count * ENTRY_OCTETS;
    // One packet is captured twice if it passes two interfaces, or enters a tunnel.
    if (
      offset > 0 &&
      bytes.compare(this.#entries, offset - RTP_HEADER_OCTETS, offset, 0, RTP_HEADER_OCTETS) === 0
    )
      return;
    if (offset === this.#entries.length) this.#entries = Buffer.concat([this.#entries], 2 * offset);
    this.#entries.writeDoubleBE(at, offset);
    bytes.copy(this.#entries, offset + 8, 0, RTP_HEADER_OCTETS);
    this.count++;
  }

  between(from: number, until: number): RtpPacket[] {
    const timeOf = (index: number): number => this.#entries.readDoubleBE(index * ENTRY_OCTETS);
    let [low, high] = [0, this.count];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (timeOf(middle) < from) low = middle + 1;
      else high = middle;
    }
    const packets: RtpPacket[] = [];
    for (let index = low; index < this.count && timeOf(index) <= until; index++) {
      const header = this.#entries.subarray(index * ENTRY_OCTETS + 8, (index + 1) * ENTRY_OCTETS);
      packets.push({ at: timeOf(index), header, from: this.from });
    }
    return packets;
  }
}

export class RtpFlows {
  packets = 0;
  /** When the first packet came for which there was no room. */
  fullAt: number | undefined;
  readonly #flows = new Map<string, Flow>();
  readonly #byEnd = new Map<string, Flow[]>();

  /** False if there is no room. */
  add(from: Endpoint, to: Endpoint, bytes: Buffer, at: number): boolean {
    const key = `${place(from)} ${place(to)}`;
    let flow = this.#flows.get(key);
    if (this.packets >= MOST_RTP_PACKETS || (!flow && this.#flows.size >= MOST_FLOWS)) {
      this.fullAt ??= at;
      return false;
    }
    if (!flow) {
      this.#flows.set(key, (flow = new Flow(from, to)));
      for (const end of new Set([place(from), place(to)])) {
        if (!this.#byEnd.get(end)?.push(flow)) this.#byEnd.set(end, [flow]);
      }
    }
    flow.add(bytes, at);
    this.packets++;
    return true;
  }

  /** Those from or to this place. */
  touching(end: string): readonly Flow[] {
    return this.#byEnd.get(end) ?? [];
  }

  unclaimed(): number {
    return [...this.#flows.values()].reduce(
      (sum, { count, claimed }) => sum + Math.max(0, count - claimed),
      0,
    );
  }
}
