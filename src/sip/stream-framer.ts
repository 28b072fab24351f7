import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { CR, declaredLength, endOfHead, forEachLine, LF } from './header-block.js';
import { NO_BODY } from './message.js';

export type Frame =
  | { readonly kind: 'message'; readonly bytes: Buffer }
  /** Two CRLFs between messages (RFC 5626 3.5.1). A single one, the answer to a ping, is skipped. */
  | { readonly kind: 'ping' }
  /** Where the next message starts is now unknown, so this is the last frame. `bytes` is the start of the bad one. */
  | { readonly kind: 'error'; readonly error: MalformedInput | LimitExceeded; readonly bytes: Buffer };

function bodyLength(head: string): number {
  const lengths: string[] = [];
  const types: string[] = [];
  forEachLine(head, head.indexOf('\n') + 1, (line) => {
    const found = /^(?:(content-length|l)|content-type|c)[ \t]*:/i.exec(line);
    if (found) (found[1] === undefined ? types : lengths).push(line.slice(found[0].length).trim());
  });
  const length = declaredLength(lengths);
  if (length === undefined && types.length > 0) {
    throw new MalformedInput('a body on a stream needs a Content-Length');
  }
  return length ?? 0;
}

/** Cuts a byte stream into SIP messages (RFC 3261 18.3), in time linear in its length however it is split. */
export class StreamFramer {
  readonly #limit: number;
  /** The unfinished message is the first `#held` bytes; the rest is room to grow. */
  #store: Buffer = NO_BODY;
  #held = 0;
  #searched = 0;
  /** The unfinished message's whole length, once its headers are in. */
  #length: number | undefined;
  #lineBreaks = 0;
  #failed = false;

  constructor(messageBytes: number) {
    this.#limit = messageBytes;
  }

  /** How many bytes of an unfinished message it holds. */
  get pending(): number {
    return this.#held;
  }

  /** Those bytes. */
  get unfinished(): Buffer {
    return this.#store.subarray(0, this.#held);
  }

  /** Whether it has given an error. */
  get failed(): boolean {
    return this.#failed;
  }

  /** Frames may share `chunk`'s memory. */
  push(chunk: Buffer): Frame[] {
    const frames: Frame[] = [];
    if (this.#failed) return frames;
    let data = this.#held === 0 ? chunk : this.#append(chunk);
    let inStore = this.#held > 0;
    try {
      for (;;) {
        const rest = this.#skipLineBreaks(data, frames);
        if (rest !== data) inStore = false;
        data = rest;
        const length = (this.#length ??= this.#measure(data));
        if (length === undefined || length > data.length) break;
        frames.push({ kind: 'message', bytes: data.subarray(0, length) });
        data = data.subarray(length);
        inStore = false;
        this.#length = undefined;
        this.#searched = this.#lineBreaks = 0;
      }
    } catch (error) {
      if (!(error instanceof MalformedInput || error instanceof LimitExceeded)) throw error;
      frames.push({ kind: 'error', error, bytes: data.subarray(0, this.#limit) });
      this.#failed = true;
      data = NO_BODY;
      inStore = false;
    }
    if (!inStore) {
      this.#store = data.length === 0 ? NO_BODY : Buffer.from(data);
      this.#held = data.length;
    }
    return frames;
  }

  #append(chunk: Buffer): Buffer {
    const needed = this.#held + chunk.length;
    if (needed > this.#store.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed, Math.min(needed * 2, this.#limit)));
      this.#store.copy(larger, 0, 0, this.#held);
      this.#store = larger;
    }
    this.#store.set(chunk, this.#held);
    this.#held = needed;
    return this.#store.subarray(0, needed);
  }

  #skipLineBreaks(data: Buffer, frames: Frame[]): Buffer {
    let at = 0;
    for (; data[at] === CR || data[at] === LF; at++) if (data[at] === LF) this.#lineBreaks++;
    if (this.#lineBreaks >= 2) {
      frames.push({ kind: 'ping' });
      this.#lineBreaks = 0;
    }
    return at === 0 ? data : data.subarray(at);
  }

  #measure(data: Buffer): number | undefined {
    const end = endOfHead(data, this.#searched);
    const length = end < 0 ? undefined : end + bodyLength(data.toString('latin1', 0, end));
    if ((length ?? data.length) > this.#limit) throw new LimitExceeded('message-bytes', this.#limit);
    this.#searched = Math.max(0, data.length - 2);
    return length;
  }
}
