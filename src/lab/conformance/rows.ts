/** Rows that several cases share. Every expected value is written out, as the specifications give it. */
import type { FloorRecord } from '../peer/floor-record.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Table } from './verdicts.js';
import type { WireBody, WireValue } from './wire-body.js';

export const ICSI = 'urn:urn-7:3gpp-service.ims.icsi.mcptt';
export const MCPTT_TAG = /;\s*\+g\.3gpp\.mcptt\s*(;|$)/;
export const ICSI_TAG = /;\s*\+g\.3gpp\.icsi-ref="urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt"/i;
export const SIP_URI = /^sips?:\S+$/;

export const NO_RADIO = 'the lab has no E-UTRA or EPC';
export const VOID = 'the specification has made it void';

/** The octets of a floor message's header or field, as the tables print them. */
export function bits(value: number | undefined, width: number): string | undefined {
  return value?.toString(2).padStart(width, '0');
}

export function subtypeOf({ bytes }: FloorRecord): string | undefined {
  return bits(bytes.readUInt8(0) & 0x1f, 5);
}

export function spacedBits(value: number | undefined): string | undefined {
  return bits(value, 32)?.match(/.{8}/g)?.join(' ');
}

/** A value that the table wants encrypted. On a hop in clear only the value is checked, and the report says so. */
export function encryptedRow(
  table: Table,
  row: string,
  body: WireBody,
  found: WireValue | undefined,
  expected: string,
): void {
  table.row(row, found?.value, expected);
  if (body.isProtected)
    table.row(`${row} is`, found && (found.encrypted ? 'encrypted' : 'in clear'), 'encrypted');
  else table.notApplicable(`${row} is encrypted`, 'this hop is in clear; see --protect');
}

/** TS 24.379 6.2.1 and 6.2.2: what every MCPTT offer and answer holds. */
export function sdpRows(table: Table, body: WireBody): Table {
  return table
    .row('m=audio', body.sdpLine('m=audio'), /^m=audio [1-9]\d* RTP\/S?AVP \d/)
    .row('i=', body.sdpLine('i='), 'i=speech')
    .row('a=rtpmap', body.sdpLine('a=rtpmap'), /^a=rtpmap:\d+ AMR-WB\/16000/)
    .row('m=application', body.sdpLine('m=application'), /^m=application [1-9]\d* udp MCPTT$/);
}

export function featureTagRows(table: Table, record: SipRecord, focus: boolean): Table {
  const contact = record.header('Contact');
  table.row('Contact +g.3gpp.mcptt', contact, MCPTT_TAG).row('Contact +g.3gpp.icsi-ref', contact, ICSI_TAG);
  return table.row(
    'Contact isfocus',
    /;\s*(isfocus)/.exec(contact ?? '')?.[1],
    focus ? 'isfocus' : undefined,
  );
}

export function acceptContactRow(table: Table, record: SipRecord, tag: RegExp): Table {
  const value = record.message.headers.list('Accept-Contact').find((item) => tag.test(item));
  const name = tag === ICSI_TAG ? '+g.3gpp.icsi-ref' : '+g.3gpp.mcptt';
  return table.row(`Accept-Contact ${name}`, value, /^\*(?=.*;\s*require)(?=.*;\s*explicit)/);
}

export function tokenRow(table: Table, record: SipRecord, header: string, token: string): Table {
  return table.row(
    `${header} ${token}`,
    record.message.headers.list(header).find((item) => item === token),
    token,
  );
}

export function statusRow(table: Table, response: SipRecord, status: number): Table {
  const warning = response.header('Warning');
  const found = response.status === status || warning === undefined ? '' : ` (${warning})`;
  return table.row('Status-Code', `${response.status}${found}`, String(status));
}

/** A test of a message, with the words for it when none comes. */
export function named(what: string, test: (record: SipRecord) => boolean): (record: SipRecord) => boolean {
  return Object.assign(test, { toString: () => what });
}

/** The final response to a request. */
export function answering(request: SipRecord): (record: SipRecord) => boolean {
  return named(
    `final response to ${request.method}`,
    (record) =>
      record.status >= 200 &&
      record.callId === request.callId &&
      record.header('CSeq') === request.header('CSeq'),
  );
}
