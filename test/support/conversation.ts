import type { ClientCall } from '../../src/lab/client/call.js';
import type { CallEnd } from '../../src/lab/peer/call-end.js';
import type { ServerLeg } from '../../src/lab/server/leg.js';
import { until } from './until.js';

const FRAME_MS = 20;
const TAG_AT = 12;
let tags = 0;

/** Speech both ways in one call, without a pause. Each packet says whose it is, so one that strays is recognised. */
export class Conversation {
  readonly since = performance.now();
  /** Packets that reached either end of this call, and were not sent by its other end. */
  strays = 0;
  readonly #ends;
  readonly #timer;

  constructor(
    readonly call: ClientCall,
    readonly leg: ServerLeg,
  ) {
    const end = (own: CallEnd) => ({ own, tag: ++tags, heardAt: performance.now(), longestGapMs: 0 });
    const ends = (this.#ends = [end(call), end(leg)]);
    for (const [at, listener] of ends.entries()) {
      listener.own.onSpeech = (packet) => {
        if (packet.readUInt32BE(TAG_AT) !== ends[1 - at].tag) this.strays++;
        listener.longestGapMs = Math.max(listener.longestGapMs, performance.now() - listener.heardAt);
        listener.heardAt = performance.now();
      };
    }
    this.#timer = setInterval(() => {
      for (const { own, tag } of ends) {
        if (own.isOver) continue;
        const [packet] = own.voice.packets(1, own.media.payloadType);
        packet.writeUInt32BE(tag, TAG_AT);
        own.media.sendBytes('speech', packet);
      }
    }, FRAME_MS).unref();
  }

  get isOver() {
    return this.call.isOver || this.leg.isOver;
  }

  /** Waits until each end hears the other. False if the call ends first. */
  async flows(patienceMs = 60_000) {
    const asked = performance.now();
    const isHeard = () => this.#ends.every(({ heardAt }) => heardAt > asked + FRAME_MS);
    await until(() => this.isOver || isHeard(), `speech in the call of ${this.leg.user}`, patienceMs);
    return !this.isOver;
  }

  /** The longest silence at either end since this was last called. */
  takeGap() {
    const longest = Math.max(...this.#ends.map(({ longestGapMs }) => longestGapMs));
    for (const end of this.#ends) end.longestGapMs = 0;
    return longest;
  }

  stop() {
    clearInterval(this.#timer);
  }
}
