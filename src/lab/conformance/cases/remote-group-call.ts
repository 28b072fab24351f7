import { succeeded } from '../../peer/refused.js';
import type { SipRecord } from '../../peer/sip-record.js';
import { ICSI, ICSI_TAG, acceptContactRow, answering, encryptedRow, statusRow } from '../rows.js';
import type { Stage } from '../stage.js';
import type { Table, Tables } from '../verdicts.js';
import { INFO, LIST, PIDF, type WireBody } from '../wire-body.js';
import type { Case } from './case.js';

function uriRow(table: Table, body: WireBody, name: string, expected: string): void {
  encryptedRow(table, name, body, body.info(name, 'mcpttURI'), expected);
}

function requestTypeRows(table: Table, body: WireBody): Table {
  return table
    .row('request-type', body.info('anyExt/request-type')?.value, 'remotely-initiated-group-call-request')
    .row('notify-remote-user', body.info('anyExt/notify-remote-user')?.value, 'false');
}

function notifyRows(table: Tables, stage: Stage, notify: SipRecord): void {
  const body = stage.body(notify, stage.a);
  table('6.1.5.1.3.3-3')
    .row('Event', notify.header('Event'), 'presence')
    .row('Subscription-State', notify.header('Subscription-State'), /^active/)
    .row('PIDF part', body.has(PIDF), PIDF);
  const rows = table('6.1.5.1.3.3-4');
  const first = (path: string, name: string): ReturnType<WireBody['info']> =>
    body.attributes(PIDF, path, name)[0];
  encryptedRow(rows, 'presence entity', body, first('/presence', 'entity'), stage.b.id);
  encryptedRow(rows, 'tuple id', body, first('/presence/tuple', 'id'), stage.b.clientId);
  encryptedRow(
    rows,
    'affiliation group',
    body,
    first('/presence/tuple/status/affiliation', 'group'),
    stage.groups.prearranged,
  );
  rows.row('affiliation status', first('/presence/tuple/status/affiliation', 'status')?.value, 'affiliated');
}

function responseRows(table: Tables, stage: Stage, message: SipRecord): void {
  const body = stage.body(message, stage.a);
  acceptContactRow(table('6.1.5.1.3.3-7'), message, ICSI_TAG)
    .row('P-Asserted-Identity', message.uriIn('P-Asserted-Identity'), stage.b.sipId)
    .row('mcptt-info part', body.has(INFO), INFO);
  const rows = table('6.1.5.1.3.3-8');
  uriRow(rows, body, 'mcptt-request-uri', stage.a.id);
  uriRow(rows, body, 'mcptt-calling-group-id', stage.groups.prearranged);
  rows
    .row('response-type', body.info('anyExt/response-type')?.value, 'remotely-initiated-group-call-response')
    .row(
      'remotely-initiated-call-outcome',
      body.info('anyExt/remotely-initiated-call-outcome')?.value,
      'success',
    );
}

/** TS 36.579-2 6.1.5.1. B is a real client, so the request and its response each cross the gateway twice. */
export const remoteGroupCall: Case = {
  id: '6.1.5.1',
  name: 'remote-group-call',
  title: 'Remotely initiated group call, client originated',
  steps: [
    ['preamble', 'Both users are affiliated, which A does not know of B'],
    ['1', "A asks that B call the group unnotified, once B's affiliation is verified"],
    ['2', "SUBSCRIBE and NOTIFY tell A of B's affiliation"],
    ['3', 'The request reaches B, and its response reaches A'],
  ],

  async run(run, stage) {
    const { a, b, boundary } = stage;
    const group = stage.groups.prearranged;
    await run.step('preamble', () => stage.preamble(group));
    const subscription = await run.step('1', () => a.subscribeToAffiliation({ user: b.id }));

    await run.step('2', async (table) => {
      const subscribe = await a.sent('SUBSCRIBE');
      const body = stage.body(subscribe, a);
      table('6.1.5.1.3.3-1')
        .row('Request-URI', subscribe.uri, stage.serviceId)
        .row('P-Preferred-Service', subscribe.header('P-Preferred-Service'), ICSI)
        .row('Accept', subscribe.header('Accept'), 'application/pidf+xml')
        .row('Expires', subscribe.header('Expires'), '4294967295')
        .row('mcptt-info part', body.has(INFO), INFO);
      uriRow(table('6.1.5.1.3.3-2'), body, 'mcptt-request-uri', b.id);
      const response = await a.received(answering(subscribe));
      statusRow(table('the answer to SUBSCRIBE'), response, 200).row(
        'Expires',
        response.header('Expires'),
        '4294967295',
      );
      const notify = await subscription.next();
      notifyRows(table, stage, notify);
      statusRow(table('the answer to NOTIFY'), await a.sent(answering(notify)), 200);
    });

    await run.step('3', async (table) => {
      const response = await a.requestRemoteCall({ user: b.id, group, notify: false });
      const message = await a.sent('MESSAGE');
      const body = stage.body(message, a);
      const rows = acceptContactRow(table('6.1.5.1.3.3-5'), message, ICSI_TAG)
        .row('P-Preferred-Service', message.header('P-Preferred-Service'), ICSI)
        .row('mcptt-info part', body.has(INFO), INFO);
      encryptedRow(
        rows,
        'resource-lists entry',
        body,
        body.attributes(LIST, '/resource-lists/list/entry', 'uri')[0],
        b.id,
      );
      uriRow(requestTypeRows(table('6.1.5.1.3.3-6'), body), body, 'mcptt-request-uri', group);
      statusRow(table('the answer to the request'), succeeded(response), 200);

      const onward = stage.body(await boundary.toServer('MESSAGE'));
      const atServer = requestTypeRows(table('TS 24.379 10.1.5.3.1, at the server'), onward);
      uriRow(atServer, onward, 'mcptt-request-uri', group);
      uriRow(atServer, onward, 'mcptt-calling-user-id', a.id);

      const request = await b.received('MESSAGE');
      const delivered = stage.body(request, b);
      const atB = requestTypeRows(table('TS 24.379 10.1.5.3.2, at B'), delivered);
      uriRow(atB, delivered, 'mcptt-calling-group-id', group);
      succeeded(await b.answerRemoteCall(request));

      const outcome = await a.received('MESSAGE');
      responseRows(table, stage, outcome);
      statusRow(table('the answer to the response'), await a.sent(answering(outcome)), 200);
    });
  },
};
