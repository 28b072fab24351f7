/** One direction of a TCP connection, put back in order (RFC 9293 3.4). */
export interface Segment {
  readonly sequence: number;
  readonly syn: boolean;
  readonly payload: Buffer;
  readonly at: number;
}

export interface StreamListener {
  onData(bytes: Buffer, at: number): void;
  /** The capture lacks some bytes here. */
  onHole(): void;
}

/** Past these, the missing segment is taken to be absent from the capture. */
const MOST_WAITING = 256;
const LONGEST_WAIT_MS = 10_000;

/** Sequence numbers wrap, so only their signed difference has meaning. */
function distance(from: number, to: number): number {
  return (to - from) | 0;
}

export class TcpStream {
  readonly #listener: StreamListener;
  /** Unknown until a SYN comes, or until waiting for an earlier segment is given up. */
  #next: number | undefined;
  #waiting: Segment[] = [];
  #waitingSince = 0;
  #lastAt = 0;

  constructor(listener: StreamListener) {
    this.#listener = listener;
  }

  push(segment: Segment): void {
    const sequence = (segment.sequence + (segment.syn ? 1 : 0)) >>> 0;
    if (segment.syn) this.#next ??= sequence;
    if (segment.payload.length === 0) return;
    if (this.#waiting.length === 0) this.#waitingSince = segment.at;
    const index = this.#waiting.findLastIndex((other) => distance(other.sequence, sequence) >= 0) + 1;
    const payload = sequence === this.#next ? segment.payload : Buffer.from(segment.payload);
    this.#waiting.splice(index, 0, { ...segment, sequence, payload });
    this.#deliver();
    if (this.#waiting.length > MOST_WAITING || segment.at - this.#waitingSince > LONGEST_WAIT_MS) {
      this.#skip();
      this.#waitingSince = segment.at;
    }
  }

  /** Delivers all that is still waiting. */
  end(): void {
    while (this.#waiting.length > 0) this.#skip();
  }

  #skip(): void {
    const [first] = this.#waiting;
    if (!first) return;
    if (this.#next !== undefined) this.#listener.onHole();
    this.#next = first.sequence;
    this.#deliver();
  }

  #deliver(): void {
    for (let first = this.#waiting[0]; first && this.#next !== undefined; first = this.#waiting[0]) {
      const seen = distance(first.sequence, this.#next);
      if (seen < 0) return;
      this.#waiting.shift();
      if (seen >= first.payload.length) continue;
      this.#next = (first.sequence + first.payload.length) >>> 0;
      this.#lastAt = Math.max(this.#lastAt, first.at);
      this.#listener.onData(first.payload.subarray(seen), this.#lastAt);
    }
  }
}
