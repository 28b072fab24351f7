/** Builds the messages that the engine sends. */
import { randomHex } from '../../runtime/random.js';
import type { Payload } from '../engine.js';
import type { Envelope, Via } from '../envelope.js';
import { SipHeaders, splitUnquoted } from '../headers.js';
import { NO_BODY, type SipMessage, type SipRequest, type SipResponse } from '../message.js';
import { serialiseMessage } from '../serialiser.js';
import { reasonPhrase } from '../status.js';
import type { Flow, OutboundMessage } from './transport/flow.js';

/** Where a request goes and whom it names. */
export interface Addressing {
  readonly flow: Flow;
  readonly uri: string;
  readonly routes: readonly string[];
  readonly from: string;
  readonly to: string;
  readonly callId: string;
}

/** What a request shares with its CANCEL, and with the ACK for its refusal. */
export interface RequestIdentity {
  readonly addressing: Addressing;
  readonly sequence: number;
  readonly branch: string;
}

export function newBranch(): string {
  return `z9hG4bK${randomHex(10)}`;
}

export function toOutbound(message: SipMessage, callId: string): OutboundMessage {
  return { bytes: serialiseMessage(message), callId, message };
}

export function composeRequest(
  method: string,
  identity: RequestIdentity,
  payload: Payload = {},
): OutboundMessage {
  const { flow, uri, routes, from, to, callId } = identity.addressing;
  const { transport } = flow.hop;
  // RFC 5923: a TLS peer may send its own requests back over this connection.
  const flags = transport === 'tls' ? ';rport;alias' : ';rport';
  const headers = new SipHeaders();
  headers.add('Via', `SIP/2.0/${transport.toUpperCase()} ${flow.sentBy};branch=${identity.branch}${flags}`);
  if (payload.headers?.has('max-forwards') !== true) headers.add('Max-Forwards', '70');
  for (const route of routes) headers.add('Route', route);
  headers
    .add('From', from)
    .add('To', to)
    .add('Call-ID', callId)
    .add('CSeq', `${identity.sequence} ${method}`);
  if (payload.headers) headers.addAll(payload.headers);
  return toOutbound({ kind: 'request', method, uri, headers, body: payload.body ?? NO_BODY }, callId);
}

/** One value, with only its branch and then an empty rport. */
const PLAIN_VIA = /^[^\s;,"<]+ [^\s;,"<]+;branch=[\w.-]+;rport$/;

/** RFC 3261 18.2.1 and RFC 3581 4. */
function stampVia(line: string, via: Via, source: Flow['hop']): string {
  const wantsPort = via.parameters.has('rport');
  if (!wantsPort && via.host === source.host) return line;
  if (PLAIN_VIA.test(line))
    return `${line.slice(0, -';rport'.length)};received=${source.host};rport=${source.port}`;
  const [top = '', ...others] = splitUnquoted(line, ',');
  const kept = splitUnquoted(top, ';').filter((item) => !/^(?:rport|received)\s*(?:=|$)/i.test(item));
  const stamped = `${kept.join(';')};received=${source.host}${wantsPort ? `;rport=${source.port}` : ''}`;
  return others.length === 0 ? stamped : `${stamped}, ${others.join(', ')}`;
}

/** A request as it arrived. One that could not be read has only part of an envelope. */
export interface Arrival {
  readonly message: SipRequest;
  readonly envelope: Partial<Envelope>;
  readonly source: Flow['hop'];
}

/** The headers that every response to a request repeats (RFC 3261 8.2.6.2). CSeq is the last. */
export function echoedHeaders({ message, envelope, source }: Arrival, toTag: string | undefined): SipHeaders {
  const headers = new SipHeaders();
  for (const line of message.headers.all('via')) {
    headers.add('Via', headers.size === 0 && envelope.via ? stampVia(line, envelope.via, source) : line);
  }
  for (const name of ['From', 'To', 'Call-ID', 'CSeq']) {
    const value = message.headers.get(name);
    if (value === undefined) continue;
    const tagged = name === 'To' && toTag !== undefined && envelope.toTag === '';
    headers.add(name, tagged ? `${value};tag=${toTag}` : value);
  }
  return headers;
}

export function composeResponse(echoed: SipHeaders, status: number, payload: Payload = {}): SipResponse {
  const headers = payload.headers ? echoed.addAll(payload.headers) : echoed;
  const reason = payload.reason ?? reasonPhrase(status);
  return { kind: 'response', status, reason, headers, body: payload.body ?? NO_BODY };
}
