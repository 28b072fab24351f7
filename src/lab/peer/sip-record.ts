import type { Bodies } from '../../mcptt/bodies.js';
import type { InfoValues } from '../../mcptt/info.js';
import type { SipMessage } from '../../sip/message.js';
import { parseNameAddr } from '../../sip/name-addr.js';
import { serialiseMessage } from '../../sip/serialiser.js';

export type Direction = 'in' | 'out';

/** A request's method (`BYE`), a status (`403`), a status with its request's method (`200 BYE`), or a test. */
export type SipMatch = string | number | ((record: SipRecord) => boolean);

/** One SIP message that a simulated endpoint sent or received. */
export class SipRecord {
  readonly #read: (message: SipMessage) => Bodies;
  #bytes: Buffer | undefined;
  #bodies: Bodies | undefined;

  constructor(
    readonly direction: Direction,
    readonly message: SipMessage,
    read: (message: SipMessage) => Bodies,
    bytes?: Buffer,
  ) {
    this.#read = read;
    this.#bytes = bytes;
  }

  get bytes(): Buffer {
    return (this.#bytes ??= serialiseMessage(this.message));
  }

  get text(): string {
    return this.bytes.toString();
  }

  /** For a response, the method of its request. */
  get method(): string {
    return this.message.kind === 'request'
      ? this.message.method
      : (this.header('CSeq')?.split(/\s+/)[1] ?? '');
  }

  /** 0 for a request. */
  get status(): number {
    return this.message.kind === 'response' ? this.message.status : 0;
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** Empty for a response. */
  get uri(): string {
    return this.message.kind === 'request' ? this.message.uri : '';
  }

  get callId(): string {
    return this.header('Call-ID') ?? '';
  }

  /** The code of the first MCPTT warning (TS 24.379 4.4). */
  get warning(): number | undefined {
    const code = /"(\d{3}) /.exec(this.headers('Warning').join())?.[1];
    return code === undefined ? undefined : Number(code);
  }

  /** Verified and decrypted, where the endpoint has a key. */
  get bodies(): Bodies {
    return (this.#bodies ??= this.#read(this.message));
  }

  /** Empty without an mcptt-info body. */
  get info(): InfoValues {
    return this.bodies.info?.values ?? {};
  }

  header(name: string): string | undefined {
    return this.message.headers.get(name);
  }

  headers(name: string): string[] {
    return this.message.headers.all(name);
  }

  /** The URI in a header such as Contact. */
  uriIn(name: string): string | undefined {
    const [first] = this.message.headers.list(name);
    return first === undefined ? undefined : parseNameAddr(first).uri;
  }

  matches(match: SipMatch): boolean {
    if (typeof match === 'function') return match(this);
    return typeof match === 'number' ? this.status === match : this.title === match;
  }

  get title(): string {
    return this.status === 0 ? this.method : `${this.status} ${this.method}`.trim();
  }

  toString(): string {
    return `${this.direction === 'in' ? 'got' : 'sent'} ${this.title}`;
  }
}
