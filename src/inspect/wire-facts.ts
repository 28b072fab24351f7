/** What an activity can be found by, and how quick it was, picked from its packets as they come without parsing them. */
import { formatHostPort, type Endpoint } from '../runtime/address.js';
import type { AccessTime } from '../telemetry/events.js';
import { AccessTimer } from './access-timer.js';
import type { Packet, Trace } from './trace.js';

/** RFC 7315 4.6. */
const ICID = /\nP-Charging-Vector\s*:[^\r\n]*?icid-value\s*=\s*(?:"([^"\r\n]{1,200})"|([^\s;,"]{1,200}))/i;
/** An icid comes with the first request of each leg, or with its answer. */
const FIRST_MESSAGES = 8;
const MOST_ICIDS = 2;
const MOST_REMOTES = 8;
const MOST_TIMES = 100;

export class WireFacts {
  readonly icids: string[] = [];
  readonly accessTimes: AccessTime[] = [];
  readonly #remotes: Endpoint[] = [];
  readonly #timer: AccessTimer | undefined;
  #messages = 0;

  constructor(kind: Trace['kind']) {
    this.#timer = kind === 'call' ? new AccessTimer() : undefined;
  }

  /** Where its signalling and floor control came from and went to. */
  get addresses(): string[] {
    return this.#remotes.map(({ address, port }) => formatHostPort(address, port));
  }

  /** Gives the access times that this packet completes. */
  note(packet: Packet): readonly AccessTime[] {
    const { address, port } = packet.remote;
    const known = this.#remotes.some((remote) => remote.port === port && remote.address === address);
    if (!known && this.#remotes.length < MOST_REMOTES) this.#remotes.push({ address, port });
    if (packet.plane === 'sip' && this.#messages++ < FIRST_MESSAGES) this.#noteIcid(packet.data);
    const times = this.#timer?.note(packet) ?? [];
    this.accessTimes.push(...times);
    while (this.accessTimes.length > MOST_TIMES) this.#forgetQuickest();
    return times;
  }

  #noteIcid(data: string): void {
    const [, quoted, bare = quoted] = ICID.exec(data) ?? [];
    if (bare === undefined || this.icids.includes(bare) || this.icids.length >= MOST_ICIDS) return;
    // A copy: a slice would keep the whole message.
    this.icids.push(` ${bare}`.slice(1));
  }

  #forgetQuickest(): void {
    const lengths = this.accessTimes.map(({ kpi, totalMs }) => (kpi === 'access' ? totalMs : Infinity));
    this.accessTimes.splice(lengths.indexOf(Math.min(...lengths)), 1);
  }
}
