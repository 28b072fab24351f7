/**
 * Counts one party's speech, burst by burst: packets, loss and jitter (RFC 3550 6.4.1). It reads only RTP's header,
 * which SRTP leaves in clear. It has no socket and no clock, so a live call and a capture are measured alike.
 */
import type { Endpoint } from '../../runtime/address.js';
import type { LegSpeech, SpeechBurst } from '../../telemetry/events.js';

const RTP_HEADER_OCTETS = 12;
const RTCP_HEADER_OCTETS = 8;
/** A talker who pauses still sends comfort noise several times a second, so this much silence ends a burst. */
export const SILENCE_MS = 2000;
/** A step in sequence numbers past these means that the sender began again, not that packets were lost (RFC 3550 A.1). */
const LARGEST_GAP = 3000;
const LARGEST_REORDERING = 100;

/** RTP is `speech` and RTCP is `control`. Gives `undefined` for anything else. */
export function classifyPacket(bytes: Uint8Array): 'speech' | 'control' | undefined {
  if ((bytes[0] ?? 0) >> 6 !== 2) return undefined;
  // RTCP's packet types are those that RTP must not use with its marker bit set (RFC 5761 4).
  if ((bytes[1] ?? 0) >> 5 === 6) return bytes.length >= RTCP_HEADER_OCTETS ? 'control' : undefined;
  return bytes.length >= RTP_HEADER_OCTETS ? 'speech' : undefined;
}

export type SpeechTotals = Pick<LegSpeech, 'received' | 'lost' | 'jitterMs' | 'payloadTypes' | 'talking'>;

/** A run of packets with one SSRC, while it is being counted. */
export class Burst {
  packets = 0;
  endedAt: number;
  readonly payloadTypes: number[] = [];
  readonly #source: Endpoint;
  readonly #startedAt: number;
  #relayed = 0;
  #firstRelayedAt: number | undefined;
  /** False once some packets have been counted without their headers being seen. */
  #measured = true;
  #expected = 0;
  #highestSequence = 0;
  #last: { timestamp: number; at: number } | undefined;
  #jitter = 0;
  #highestJitter: number | undefined;

  constructor(
    readonly ssrc: number,
    { address, port }: Endpoint,
    at: number,
  ) {
    this.#source = { address, port };
    this.#startedAt = this.endedAt = at;
  }

  /** One of its packets has left for the other side. */
  noteRelayed(at: number, packets = 1): void {
    this.#relayed += packets;
    this.#firstRelayedAt ??= at;
  }

  add(bytes: Buffer, at: number, clockRates: SpeechMeter['clockRates']): void {
    const type = (bytes[1] ?? 0) & 0x7f;
    if (!this.payloadTypes.includes(type)) this.payloadTypes.push(type);
    this.#addSequence(bytes.readUInt16BE(2));
    // Another type may have another clock, or repeat its timestamps, as telephone events do.
    const rate = type === this.payloadTypes[0] ? clockRates?.[type] : undefined;
    if (rate) this.#addTiming(bytes.readUInt32BE(4), at, rate);
    this.packets++;
    this.endedAt = at;
  }

  addUnseen(packets: number, at: number): void {
    this.#measured = false;
    this.packets += packets;
    this.endedAt = at;
    this.noteRelayed(at, packets);
  }

  describe(toEpoch: number): SpeechBurst {
    const jitter = this.#measured ? this.#highestJitter : undefined;
    return {
      source: this.#source,
      ssrc: this.ssrc,
      startedAt: this.#startedAt + toEpoch,
      endedAt: this.endedAt + toEpoch,
      packets: this.packets,
      ...(this.#measured && { lost: Math.max(0, this.#expected - this.packets) }),
      ...(jitter !== undefined && { jitterMs: Math.round(jitter * 100) / 100 }),
      payloadTypes: [...this.payloadTypes],
      ...(this.#firstRelayedAt !== undefined && { firstRelayedAt: this.#firstRelayedAt + toEpoch }),
      relayed: this.#relayed,
    };
  }

  #addSequence(sequence: number): void {
    const step = ((sequence - this.#highestSequence) << 16) >> 16;
    const beganAgain = this.packets === 0 || step > LARGEST_GAP || step < -LARGEST_REORDERING;
    if (!beganAgain && step <= 0) return;
    if (beganAgain) this.#last = undefined;
    this.#expected += beganAgain ? 1 : step;
    this.#highestSequence = sequence;
  }

  #addTiming(timestamp: number, at: number, rate: number): void {
    const last = (this.#last ??= { timestamp, at });
    const lateMs = at - last.at - (((timestamp - last.timestamp) | 0) * 1000) / rate;
    this.#jitter += (Math.abs(lateMs) - this.#jitter) / 16;
    this.#highestJitter = Math.max(this.#highestJitter ?? 0, this.#jitter);
    last.timestamp = timestamp;
    last.at = at;
  }
}

function addUp(totals: SpeechTotals, burst: SpeechBurst): SpeechTotals {
  const lost = burst.lost === undefined ? totals.lost : burst.lost + (totals.lost ?? 0);
  const jitterMs =
    burst.jitterMs === undefined ? totals.jitterMs : Math.max(burst.jitterMs, totals.jitterMs ?? 0);
  return {
    received: totals.received + burst.packets,
    ...(lost !== undefined && { lost }),
    ...(jitterMs !== undefined && { jitterMs }),
    payloadTypes: [...new Set([...totals.payloadTypes, ...burst.payloadTypes])],
  };
}

/** While another talks, a stream that is silent for this long has ended. AMR sends at least every 160 ms. */
const OVERLAP_MS = 200;
const MOST_TALKERS = 16;

const NO_SPEECH: SpeechTotals = { received: 0, payloadTypes: [] };

export class SpeechMeter {
  /** The RTP clock rate of each payload type. Without it there is no jitter. */
  clockRates: Readonly<Record<number, number>> | undefined;
  readonly #onBurst: (burst: SpeechBurst) => void;
  readonly #toEpoch: () => number;
  #ended = NO_SPEECH;
  /** In a multi-talker call each talker's stream has its own. The oldest comes first. */
  #open: Burst[] = [];

  /** `onBurst` gets each burst as it ends. Times are in ms, and `toEpoch` gives what to add to them in reports. */
  constructor(onBurst: (burst: SpeechBurst) => void, toEpoch = (): number => 0) {
    this.#onBurst = onBurst;
    this.#toEpoch = toEpoch;
  }

  get talking(): boolean {
    return this.#open.length > 0;
  }

  /** Takes a packet that `classifyPacket` calls speech. Gives the burst that it belongs to. */
  count(bytes: Buffer, source: Endpoint, at: number): Burst {
    const ssrc = bytes.readUInt32BE(8);
    let burst = this.#open[0];
    // One talker who goes on is the usual case, and must cost little.
    if (this.#open.length > 1 || burst?.ssrc !== ssrc || at - burst.endedAt >= SILENCE_MS) {
      this.#end((open) => at - open.endedAt >= (open.ssrc === ssrc ? SILENCE_MS : OVERLAP_MS));
      burst = this.#open.find((open) => open.ssrc === ssrc) ?? this.#begin(new Burst(ssrc, source, at));
    }
    burst.add(bytes, at, this.clockRates);
    return burst;
  }

  /** Takes packets that were relayed unseen, some time before `at`. They begin a burst of `talker` if none is open. */
  countUnseen(packets: number, talker: Pick<SpeechBurst, 'ssrc' | 'source'>, at: number): void {
    (this.#open.at(-1) ?? this.#begin(new Burst(talker.ssrc, talker.source, at))).addUnseen(packets, at);
  }

  endIfSilent(at: number): void {
    this.#end((burst) => at - burst.endedAt >= SILENCE_MS);
  }

  /** Ends every burst that is open. */
  endBurst(): void {
    this.#end(() => true);
  }

  /** All bursts so far, the open ones included. `talking` is the one that began last. */
  totals(): SpeechTotals {
    const open = this.#open.map((burst) => burst.describe(this.#toEpoch()));
    return open.length > 0 ? { ...open.reduce(addUp, this.#ended), talking: open.at(-1) } : this.#ended;
  }

  #begin(burst: Burst): Burst {
    const [oldest] = this.#open;
    if (this.#open.length >= MOST_TALKERS) this.#end((open) => open === oldest);
    this.#open.push(burst);
    return burst;
  }

  #end(isOver: (burst: Burst) => boolean): void {
    if (!this.#open.some(isOver)) return;
    const over = this.#open.filter(isOver).map((burst) => burst.describe(this.#toEpoch()));
    this.#open = this.#open.filter((burst) => !isOver(burst));
    for (const burst of over) {
      this.#ended = addUp(this.#ended, burst);
      this.#onBurst(burst);
    }
  }
}
