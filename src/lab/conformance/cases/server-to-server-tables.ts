/** The message tables of TS 36.579-3 7.1.3.3, as they are seen between the gateway and the controlling server. */
import type { FloorRecord } from '../../peer/floor-record.js';
import type { SipRecord } from '../../peer/sip-record.js';
import {
  ICSI,
  ICSI_TAG,
  MCPTT_TAG,
  SIP_URI,
  acceptContactRow,
  bits,
  encryptedRow,
  featureTagRows,
  sdpRows,
  spacedBits,
  statusRow,
  subtypeOf,
  tokenRow,
} from '../rows.js';
import type { Stage } from '../stage.js';
import type { Table, Tables } from '../verdicts.js';
import { INFO, SDP } from '../wire-body.js';

const SUPERSEDED = 'the same table goes on to require an SDP body';
const SESSION_IDENTITY = 'TS 24.379 6.3.3 puts the session identity here, which the server chooses';

/** The tables name a server in From, but RFC 3261 8.2.6.2 has a response repeat its request's. */
function responseRows(table: Table, response: SipRecord, request: SipRecord): Table {
  return statusRow(table, response, 200)
    .notApplicable("From is a server's URI", "RFC 3261 8.2.6.2 has a response repeat its request's From")
    .row('From', response.uriIn('From'), request.uriIn('From'))
    .notApplicable('Content-Length 0, no body', SUPERSEDED);
}

export function callerInvite(table: Tables, stage: Stage, invite: SipRecord): void {
  const { b } = stage;
  const body = stage.body(invite);
  const rows = table('7.1.3.3-1')
    .row('Request-URI', invite.uri, stage.serverId)
    .row('P-Asserted-Service', invite.header('P-Asserted-Service'), ICSI)
    .row('From', invite.uriIn('From'), b.sipId)
    .row('Session-Expires', invite.header('Session-Expires'), /^\d+/)
    .row('P-Asserted-Identity', invite.uriIn('P-Asserted-Identity'), b.sipId)
    .row('Answer-Mode', invite.header('Answer-Mode'), undefined)
    .row('SDP part', body.has(SDP), SDP)
    .row('mcptt-info part', body.has(INFO), INFO)
    .notApplicable(
      'resource list part',
      'TS 24.379 10.1.1.4.2 takes the group from mcptt-request-uri and reads no list',
    );
  featureTagRows(
    acceptContactRow(acceptContactRow(rows, invite, MCPTT_TAG), invite, ICSI_TAG),
    invite,
    false,
  );
  sdpRows(table('7.1.3.3-1A'), body).row(
    'fmtp',
    body.floorParameter('mc_implicit_request'),
    'mc_implicit_request',
  );
  const info = table('7.1.3.3-2').row('session-type', body.info('session-type')?.value, 'prearranged');
  encryptedRow(
    info,
    'mcptt-request-uri',
    body,
    body.info('mcptt-request-uri', 'mcpttURI'),
    stage.groups.prearranged,
  );
  encryptedRow(info, 'mcptt-calling-user-id', body, body.info('mcptt-calling-user-id', 'mcpttURI'), b.id);
}

export function memberInvite(table: Tables, stage: Stage, invite: SipRecord): void {
  const { a, b } = stage;
  const body = stage.body(invite);
  table('7.1.3.3-3')
    .row('Request-URI', invite.uri, stage.serviceId)
    .row('Contact addr-spec', invite.uriIn('Contact'), SIP_URI)
    .notApplicable('Contact is the public service identity', SESSION_IDENTITY)
    .row('Session-Expires', invite.header('Session-Expires'), /^\d+$/)
    .row('P-Asserted-Service', invite.header('P-Asserted-Service'), ICSI)
    .row('P-Asserted-Identity', invite.uriIn('P-Asserted-Identity'), stage.serverId)
    // The table has the MCPTT ID, and its comment the public user identity.
    .oneOf('Referred-By', invite.uriIn('Referred-By'), [b.id, b.sipId])
    .row('SDP part', body.has(SDP), SDP)
    .row('mcptt-info part', body.has(INFO), INFO);
  const clause = tokenRow(
    featureTagRows(table('TS 24.379 6.3.3.1.2'), invite, true),
    invite,
    'Supported',
    'timer',
  );
  acceptContactRow(acceptContactRow(clause, invite, MCPTT_TAG), invite, ICSI_TAG);
  tokenRow(table('RFC 3262 4, for step 4'), invite, 'Supported', '100rel');
  sdpRows(table('7.1.3.3-3A'), body);
  const info = table('7.1.3.3-4').row('session-type', body.info('session-type')?.value, 'prearranged');
  encryptedRow(info, 'mcptt-request-uri', body, body.info('mcptt-request-uri', 'mcpttURI'), a.id);
  encryptedRow(info, 'mcptt-calling-user-id', body, body.info('mcptt-calling-user-id', 'mcpttURI'), b.id);
  encryptedRow(
    info,
    'mcptt-calling-group-id',
    body,
    body.info('mcptt-calling-group-id', 'mcpttURI'),
    stage.groups.prearranged,
  );
}

export function progress(table: Tables, stage: Stage, response: SipRecord): void {
  tokenRow(table('7.1.3.3-5'), response, 'Require', '100rel')
    .row('RSeq', response.header('RSeq'), /^\d+$/)
    .row('P-Answer-State', response.header('P-Answer-State'), /^unconfirmed$/i)
    .row('P-Asserted-Identity', response.uriIn('P-Asserted-Identity'), stage.serviceId);
}

/** Tables 7 and 9 describe the one 200 that an INVITE can have. */
export function callerAnswer(table: Tables, stage: Stage, response: SipRecord, invite: SipRecord): void {
  const body = stage.body(response);
  responseRows(table('7.1.3.3-7 and -9'), response, invite)
    .row('P-Asserted-Identity', response.uriIn('P-Asserted-Identity'), stage.serverId)
    .row('Contact addr-spec', response.uriIn('Contact'), SIP_URI)
    .notApplicable('Contact is the public service identity', SESSION_IDENTITY)
    .row('P-Answer-State', response.header('P-Answer-State'), /^unconfirmed$/i)
    .row('SDP part', body.has(SDP), SDP);
  sdpRows(table('7.1.3.3-7A and -9A'), body)
    .row('fmtp mc_implicit_request', body.floorParameter('mc_implicit_request'), 'mc_implicit_request')
    .row('fmtp mc_granted', body.floorParameter('mc_granted'), 'mc_granted');
  const clause = tokenRow(
    featureTagRows(table('TS 24.379 6.3.3.2.3.2'), response, true),
    response,
    'Require',
    'timer',
  );
  clause.row('Session-Expires', response.header('Session-Expires'), /^\d+\s*;\s*refresher=uac$/);
  for (const tag of ['tdialog', 'norefersub', 'explicitsub', 'nosub'])
    tokenRow(clause, response, 'Supported', tag);
}

export function memberAnswer(table: Tables, stage: Stage, response: SipRecord, invite: SipRecord): void {
  const body = stage.body(response);
  responseRows(table('7.1.3.3-8'), response, invite)
    .row('P-Asserted-Identity', response.uriIn('P-Asserted-Identity'), stage.serviceId)
    .row('Contact addr-spec', response.uriIn('Contact'), SIP_URI)
    .row('SDP part', body.has(SDP), SDP)
    .row('mcptt-info part', body.has(INFO), INFO);
  sdpRows(table('7.1.3.3-8A'), body);
  const info = table('7.1.3.3-8B').row(
    'mcptt-calling-user-id',
    body.info('mcptt-calling-user-id', 'mcpttURI')?.value,
    undefined,
  );
  encryptedRow(
    info,
    'mcptt-called-party-id',
    body,
    body.info('mcptt-called-party-id', 'mcpttURI'),
    stage.a.id,
  );
}

/** What Floor Taken, Floor Idle and Floor Granted share. */
export function serverFloorRows(table: Table, stage: Stage, record: FloorRecord, subtype: string): Table {
  const row = 'SSRC of floor control server';
  if (stage.server)
    table.row(row, spacedBits(record.bytes.readUInt32BE(4)), '10000000 11111111 10000000 00000000');
  else table.notApplicable(row, 'your server chooses its own (TS 24.380 6.3.2.2)');
  return table
    .row('Subtype', subtypeOf(record), subtype)
    .row('Floor Indicator', bits(record.field('floorIndicator'), 16), '1000010000000000');
}
