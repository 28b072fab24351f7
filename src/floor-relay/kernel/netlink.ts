/**
 * Requests to nftables over a netlink socket. The kernel does the work inside the call that sends one, so a change is
 * in force when the call returns, which takes microseconds. Lengths and types are in the host's byte order.
 *
 *     message:   length (4) type (2) flags (2) sequence (4) sender (4), family (1) version (1) resource (2), attributes
 *     attribute: length (2) type (2) value, padded to a multiple of 4
 */
import { getSystemErrorName } from 'node:util';
import { loadLibc } from '../sockets/libc.js';

const [NETLINK_FAMILY, NETFILTER] = [16, 12];
const RAW_NONBLOCKING_CLOEXEC = 3 | 0o4000 | 0o2000000;
const NFTABLES = 10;
const [ERROR, DONE, BATCH_BEGIN, BATCH_END] = [2, 3, 16, 17];
const HEADER_OCTETS = 20;
const NESTED = 0x8000;

export const FLAG = { request: 1, echo: 8, dump: 0x300, create: 0x400 } as const;

interface Request {
  /** One of nftables' message types. */
  readonly type: number;
  readonly flags: number;
  /** Netfilter's number for the table's family. */
  readonly family: number;
  readonly attributes: readonly Buffer[];
}

const padded = (length: number): number => (length + 3) & ~3;

/** A list of attributes as the value makes a nested one. */
export function attribute(type: number, value: Buffer | readonly Buffer[]): Buffer {
  const parts = Buffer.isBuffer(value) ? [value] : value;
  const length = parts.reduce((sum, part) => sum + part.length, 4);
  const bytes = Buffer.allocUnsafe(padded(length)).fill(0, length);
  bytes.writeUInt16LE(length);
  bytes.writeUInt16LE(Buffer.isBuffer(value) ? type : type | NESTED, 2);
  parts.reduce((at, part) => at + part.copy(bytes, at), 4);
  return bytes;
}

/** The values of the attributes that lie at the end of that path of nested types. */
export function valuesAt(bytes: Buffer, [type, ...deeper]: readonly number[]): Buffer[] {
  if (type === undefined) return [bytes];
  const values: Buffer[] = [];
  for (let at = 0; at + 4 <= bytes.length;) {
    const length = Math.max(4, bytes.readUInt16LE(at));
    if ((bytes.readUInt16LE(at + 2) & ~NESTED) === type)
      values.push(...valuesAt(bytes.subarray(at + 4, at + length), deeper));
    at += padded(length);
  }
  return values;
}

function message(type: number, flags: number, family: number, attributes: readonly Buffer[]): Buffer {
  const bytes = Buffer.concat([Buffer.allocUnsafe(HEADER_OCTETS).fill(0), ...attributes]);
  bytes.writeUInt32LE(bytes.length);
  bytes.writeUInt16LE(type, 4);
  bytes.writeUInt16LE(flags | FLAG.request, 6);
  bytes.writeUInt8(family, 16);
  if (type === BATCH_BEGIN || type === BATCH_END) bytes.writeUInt16BE(NFTABLES, 18);
  return bytes;
}

export function encode({ type, flags, family, attributes }: Request): Buffer {
  return message((NFTABLES << 8) | type, flags, family, attributes);
}

const [BEGIN, END] = [message(BATCH_BEGIN, 0, 0, []), message(BATCH_END, 0, 0, [])];

/** Its methods take encoded requests, give the attributes of each answer, and throw an error whose `code` is the kernel's. */
export class Netlink {
  readonly #libc = loadLibc();
  readonly #send = this.#libc.func('int send(int, const void *, size_t, int)');
  readonly #receive = this.#libc.func('int recv(int, void *, size_t, int)');
  readonly #answers = Buffer.alloc(65536);
  readonly #socket = this.#libc.checked(
    this.#libc.func('int socket(int, int, int)')(NETLINK_FAMILY, RAW_NONBLOCKING_CLOEXEC, NETFILTER),
    'socket',
  );

  ask(request: Buffer): Buffer[] {
    return this.#exchange(request);
  }

  /** Makes all the changes or none. */
  change(...requests: Buffer[]): Buffer[] {
    return this.#exchange(Buffer.concat([BEGIN, ...requests, END]));
  }

  close(): void {
    this.#libc.func('int close(int)')(this.#socket);
  }

  #exchange(request: Buffer): Buffer[] {
    this.#libc.checked(this.#send(this.#socket, request, request.length, 0), 'nftables');
    const answers: Buffer[] = [];
    let fault = 0;
    for (let length; (length = this.#receive(this.#socket, this.#answers, this.#answers.length, 0)) > 0;) {
      const bytes = Buffer.from(this.#answers.subarray(0, length));
      for (let at = 0; at < length; at += padded(bytes.readUInt32LE(at))) {
        const type = bytes.readUInt16LE(at + 4);
        if (type === ERROR || type === DONE) fault ||= bytes.readInt32LE(at + 16);
        else answers.push(bytes.subarray(at + HEADER_OCTETS, at + bytes.readUInt32LE(at)));
      }
    }
    if (fault === 0) return answers;
    const code = getSystemErrorName(fault);
    throw Object.assign(new Error(`nftables ${code}`), { code });
  }
}
