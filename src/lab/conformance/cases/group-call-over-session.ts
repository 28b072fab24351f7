import type { SipRecord } from '../../peer/sip-record.js';
import { VOID, answering, encryptedRow, sdpRows, statusRow, subtypeOf, tokenRow } from '../rows.js';
import type { Stage } from '../stage.js';
import type { Table, Tables } from '../verdicts.js';
import { INFO, LIST, SDP } from '../wire-body.js';
import type { Case } from './case.js';

/** TS 24.379 6.2.4.2 and 10.1.2.2.2.1: what both kinds of REFER hold. */
function referRows(table: Table, refer: SipRecord, session: SipRecord | undefined): Table {
  table
    .row('Request-URI', refer.uri, session?.uriIn('Contact'))
    .row('To tag', /;tag=.*/.exec(refer.header('To') ?? '')?.[0], undefined)
    .row('Target-Dialog', refer.header('Target-Dialog')?.split(';')[0], session?.callId)
    .row('Refer-Sub', refer.header('Refer-Sub'), 'false');
  return tokenRow(table, refer, 'Supported', 'norefersub');
}

function entryRows(table: Tables, stage: Stage, refer: SipRecord): void {
  const body = stage.body(refer, stage.a);
  table('6.1.1.5.3.3-1')
    .row('resource list part', body.has(LIST), LIST)
    .row('Refer-To', refer.header('Refer-To'), /^<cid:/);
  table('6.1.1.5.3.3-2').notApplicable('the table', VOID);
  const entries = body.attributes(LIST, '/resource-lists/list/entry', 'uri');
  const [{ value: uri, encrypted } = { value: '', encrypted: false }] = entries;
  const list = table('6.1.1.5.3.3-3').row('entries', String(entries.length), '1');
  encryptedRow(
    list,
    'entry uri',
    body,
    { value: uri.split('?')[0] ?? '', encrypted },
    stage.groups.prearranged,
  );
  const inner = body.embeddedIn(uri);
  table('6.1.1.5.3.3-3A')
    .row('Answer-Mode', /[?&]Answer-Mode=([^&]*)/.exec(uri)?.[1], 'Auto')
    .row('SDP part', inner.has(SDP), SDP)
    .row('mcptt-info part', inner.has(INFO), INFO);
  sdpRows(table('6.1.1.5.3.3-3B'), inner).row(
    'fmtp',
    inner.floorParameter('mc_implicit_request'),
    'mc_implicit_request',
  );
  const info = table('6.1.1.5.3.3-3C').row('session-type', inner.info('session-type')?.value, 'prearranged');
  encryptedRow(
    info,
    'mcptt-client-id',
    inner,
    inner.info('mcptt-client-id', 'mcpttString'),
    stage.a.clientId,
  );
}

/** TS 24.379 6.3.2.1.4 and 10.1.1.3.1.2: the INVITE that the REFER becomes. */
function inviteRows(table: Table, stage: Stage, invite: SipRecord): void {
  const body = stage.body(invite);
  table
    .row('Request-URI', invite.uri, stage.serverId)
    .row('Answer-Mode', invite.header('Answer-Mode'), 'Auto')
    .row('session-type', body.info('session-type')?.value, 'prearranged')
    .row('fmtp', body.floorParameter('mc_implicit_request'), 'mc_implicit_request');
  encryptedRow(
    table,
    'mcptt-request-uri',
    body,
    body.info('mcptt-request-uri', 'mcpttURI'),
    stage.groups.prearranged,
  );
  encryptedRow(
    table,
    'mcptt-calling-user-id',
    body,
    body.info('mcptt-calling-user-id', 'mcpttURI'),
    stage.a.id,
  );
  sdpRows(table, body);
}

/** TS 36.579-2 6.1.1.5. The gateway and the server together stand where the system simulator does. */
export const groupCallOverSession: Case = {
  id: '6.1.1.5',
  name: 'group-call-over-session',
  title: 'Prearranged group call over a pre-established session',
  steps: [
    ['preamble', 'Both users are affiliated, and A has a pre-established session'],
    ['1', 'A asks for a group call with automatic commencement and an implicit floor request'],
    ['2', 'REFER, 200 OK, Connect and Acknowledge set the call up'],
    ['2A', 'A gets Floor Granted, and B hears it speak'],
    ['7', 'A asks to leave'],
    ['8', 'A REFER with method=BYE ends the call and keeps the session'],
  ],

  async run(run, stage) {
    const { a, b, boundary } = stage;
    const group = stage.groups.prearranged;
    const session = await run.step('preamble', async () => {
      await stage.preamble(group);
      return a.preEstablish();
    });
    const call = await run.step('1', () => session.dial(group, { answerMode: 'Auto', implicitFloor: true }));

    const invite = await run.step('2', async (table) => {
      const refer = await a.sent('REFER');
      referRows(table('TS 24.379 10.1.1.2.2.1'), refer, session.response);
      entryRows(table, stage, refer);

      const response = await a.received(answering(refer));
      statusRow(table('6.1.1.5.3.3-4'), response, 200)
        .row('Refer-Sub', response.header('Refer-Sub'), 'false')
        .row('Content-Type', response.header('Content-Type'), 'application/sdp');
      const answer = stage.body(response, a);
      sdpRows(table('6.1.1.5.3.3-4A'), answer)
        .row('fmtp mc_implicit_request', answer.floorParameter('mc_implicit_request'), 'mc_implicit_request')
        .row('fmtp mc_granted', answer.floorParameter('mc_granted'), undefined);

      const request = await boundary.toServer('INVITE');
      inviteRows(table('TS 24.379 6.3.2.1.4'), stage, request);
      statusRow(table("the server's answer"), await boundary.fromServer(answering(request)), 200);

      await call.established();
      const connect = await session.media.next('Connect');
      table('6.1.1.5.3.3-5')
        .row('name', connect.bytes.toString('latin1', 8, 12), 'MCPC')
        .row('Subtype', subtypeOf(connect), '10000')
        .row('Session Type', connect.field('sessionIdentity')?.sessionType.toString(), '3')
        .row('MCPTT Session Identity', connect.field('sessionIdentity')?.uri, /^sips?:./)
        .row('MCPTT Group Identity', connect.field('groupIdentity'), group);
      const acknowledge = await session.media.floor.next(({ type }) => type === 'Acknowledge', 'Acknowledge');
      table('TS 24.380 9.2.2.3.2').row('Reason Code', acknowledge.field('reasonCode')?.toString(), '0');
      return request;
    });

    await run.step('2A', async (table) => {
      const granted = await call.next('FloorGranted');
      const listening = await b.nextCall();
      await listening.next('FloorTaken');
      const [spoken] = call.speak();
      const [heard] = await listening.hear();
      const payload = (packet?: Buffer): string | undefined => packet?.toString('hex', 12);
      table('TS 24.380 8.2.5')
        .row('Subtype', subtypeOf(granted), /^[01]0001$/)
        .row('speech', payload(heard), payload(spoken));
    });

    const response = await run.step('7', () => call.leave());

    await run.step('8', async (table) => {
      const refer = await a.sent('REFER');
      const rows = referRows(table('TS 24.379 6.2.4.2'), refer, session.response);
      rows.row('Refer-To', refer.header('Refer-To'), `<${call.identity ?? ''};method=BYE>`);
      statusRow(rows, response, 200).row('Refer-Sub in the response', response.header('Refer-Sub'), 'false');
      const bye = await boundary.toServer('BYE');
      table('TS 24.379 6.3.2.1.7').row('Call-ID of the BYE to the server', bye.callId, invite.callId);
      statusRow(table('a re-INVITE in the session that was kept'), await session.modify(), 200);
    });
  },
};
