/** The headers that place a message in a transaction and a dialog (RFC 3261 8.1.1). */
import { MalformedInput } from '../runtime/errors.js';
import { splitUnquoted } from './headers.js';
import type { SipMessage } from './message.js';
import { parseNameAddr } from './name-addr.js';
import { parseParameters, type Parameters } from './parameters.js';

export interface Via {
  /** Upper case. */
  readonly transport: string;
  /** Lower case, and an IPv6 address without its brackets. */
  readonly host: string;
  readonly port: number | undefined;
  readonly parameters: Parameters;
}

export interface Envelope {
  /** The topmost. */
  readonly via: Via;
  readonly callId: string;
  readonly sequence: number;
  /** CSeq's. */
  readonly method: string;
  /** Empty where there is none, as is `toTag`. */
  readonly fromTag: string;
  readonly toTag: string;
}

const SENT_BY = /^SIP\s*\/\s*2\.0\s*\/\s*([^\s/]+)\s+(?:\[([\da-f:.]+)\]|([\w.-]+))(?:\s*:\s*(\d{1,5}))?$/i;

/** Reads the first value of a Via line. Throws `MalformedInput`. */
export function parseVia(line: string): Via {
  const { value, parameters } = parseParameters(
    line.includes(',') ? (splitUnquoted(line, ',')[0] ?? '') : line,
  );
  const [, transport, ipv6, name, digits] = SENT_BY.exec(value) ?? [];
  const host = ipv6 ?? name;
  const port = digits === undefined ? undefined : Number(digits);
  if (transport === undefined || host === undefined || (port ?? 0) > 65_535) {
    throw new MalformedInput('Via is not "SIP/2.0/transport host:port"');
  }
  return { transport: transport.toUpperCase(), host: host.toLowerCase(), port, parameters };
}

function only(message: SipMessage, name: string): string {
  const values = message.headers.all(name);
  const value = values[0];
  if (value === undefined || value === '') throw new MalformedInput(`${name} is missing`);
  if (values.length > 1) throw new MalformedInput(`${name} appears more than once`);
  return value;
}

/** How most senders write From and To. Only the tag is wanted, so this saves reading the rest into parts. */
const PLAIN_ADDRESS = /^<sips?:[^\s>]+>(?:;tag=([\w.-]+))?$/;

function tagOf(message: SipMessage, name: string): string {
  const value = only(message, name);
  const plain = PLAIN_ADDRESS.exec(value);
  if (plain) return plain[1] ?? '';
  try {
    return parseNameAddr(value).parameters.get('tag') ?? '';
  } catch (error) {
    throw error instanceof MalformedInput ? new MalformedInput(`in ${name}, ${error.message}`) : error;
  }
}

/** Throws `MalformedInput` naming the header that is missing, repeated or unreadable. */
export function readEnvelope(message: SipMessage): Envelope {
  const via = message.headers.get('via');
  if (via === undefined) throw new MalformedInput('Via is missing');
  const callId = only(message, 'Call-ID');
  if (/[^!-~]/.test(callId)) throw new MalformedInput('Call-ID holds a space or a character outside ASCII');
  const [, digits, method] = /^(\d+)\s+(\S+)$/.exec(only(message, 'CSeq')) ?? [];
  if (method === undefined) throw new MalformedInput('CSeq is not "number method"');
  const sequence = Number(digits);
  if (sequence >= 2 ** 32) throw new MalformedInput('the CSeq number does not fit in 32 bits');
  if (message.kind === 'request' && method !== message.method) {
    throw new MalformedInput('CSeq names another method than the first line');
  }
  const fromTag = tagOf(message, 'From');
  return { via: parseVia(via), callId, sequence, method, fromTag, toTag: tagOf(message, 'To') };
}
