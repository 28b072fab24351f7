import {
  NO_RADIO,
  VOID,
  answering,
  bits,
  encryptedRow,
  featureTagRows,
  sdpRows,
  statusRow,
  subtypeOf,
  tokenRow,
} from '../rows.js';
import { INFO } from '../wire-body.js';
import type { Case } from './case.js';

/** TS 36.579-2 6.1.2.10. B's imminent peril call is what makes the server invite A. */
export const imminentPerilChat: Case = {
  id: '6.1.2.10',
  name: 'imminent-peril-chat',
  title: 'Imminent peril chat group call, client terminated',
  steps: [
    ['preamble', 'Both users are affiliated to the chat group, and neither has joined it'],
    ['1', 'A gets an INVITE for an imminent peril chat group call'],
    ['E-UTRA', 'Radio signalling for the call, and its release'],
    ['1Aa1', 'The client sends 100 Trying'],
    ['2', 'The client sends 200 OK, which reaches the server'],
    ['2A', 'The client gets ACK'],
    ['3A', 'The client gets Floor Taken, with an acknowledgement required'],
    ['3B', 'The client sends Floor Ack, which reaches the server'],
    ['4', "The server's BYE reaches the client"],
    ['5', 'The client sends 200 OK'],
  ],

  async run(run, stage) {
    const { a, b, boundary, server } = stage;
    const group = stage.groups.chat;
    await run.step('preamble', () => stage.preamble(group));
    run.notApplicable('E-UTRA', NO_RADIO);
    a.vendor = { ...a.vendor, echoesAckBit: true };
    if (server) server.behaviour.askAck = ['FloorTaken'];

    const invite = await run.step('1', async (table) => {
      await b.call(group, { type: 'chat', urgency: 'imminent-peril', implicitFloor: true });
      const request = await a.received('INVITE');
      const body = stage.body(request, a);
      const rows = table('6.1.2.10.3.3-1')
        .row('Request-URI', request.uri, a.sipId)
        .row('Resource-Priority', request.header('Resource-Priority'), /^mcptt[pq]\.\d+/)
        .row('mcptt-info part', body.has(INFO), INFO);
      sdpRows(featureTagRows(rows, request, true), body);
      const info = table('6.1.2.10.3.3-2').row('session-type', body.info('session-type')?.value, 'chat');
      encryptedRow(info, 'imminentperil-ind', body, body.info('imminentperil-ind', 'mcpttBoolean'), 'true');
      encryptedRow(info, 'mcptt-request-uri', body, body.info('mcptt-request-uri', 'mcpttURI'), a.id);
      encryptedRow(info, 'mcptt-calling-user-id', body, body.info('mcptt-calling-user-id', 'mcpttURI'), b.id);
      encryptedRow(
        info,
        'mcptt-calling-group-id',
        body,
        body.info('mcptt-calling-group-id', 'mcpttURI'),
        group,
      );
      return request;
    });

    await run.step('1Aa1', () => a.sent('100 INVITE'));

    const call = await run.step('2', async (table) => {
      const response = await a.sent(answering(invite));
      const refresher = /refresher=\w+/.exec(invite.header('Session-Expires') ?? '')?.[0] ?? 'refresher=uas';
      const rows = statusRow(table('TS 24.379 10.1.2.2.1.6'), response, 200);
      rows.row(
        'Session-Expires',
        /^\d+\s*;\s*(.*)/.exec(response.header('Session-Expires') ?? '')?.[1],
        refresher,
      );
      sdpRows(
        featureTagRows(tokenRow(rows, response, 'Require', 'timer'), response, false),
        stage.body(response, a),
      );
      const relayed = await boundary.toServer(answering(await boundary.fromServer('INVITE')));
      sdpRows(statusRow(table('the answer to the server'), relayed, 200), stage.body(relayed));
      return a.nextCall();
    });

    await run.step('2A', () => a.received('ACK'));

    const wantsAck = await run.step('3A', async (table) => {
      const taken = await call.next('FloorTaken');
      const asked =
        server !== undefined || (await boundary.floorFromServer(a.id, 'FloorTaken')).message.ackRequired;
      table('6.1.2.10.3.3-3')
        .notApplicable('Subtype 00010', 'it contradicts step 3A, which requires the acknowledgement bit')
        .row('Subtype', subtypeOf(taken), asked ? '10010' : '00010')
        .row('Floor Indicator', bits(taken.field('floorIndicator'), 16), '0000110000000000');
      return asked;
    });

    if (!wantsAck)
      run.notApplicable('3B', 'the server chose not to ask for an acknowledgement (TS 24.380 6.3.5.3.3)');
    else {
      await run.step('3B', async (table) => {
        const messageType = (bytes: Buffer): string | undefined => {
          const at = bytes.indexOf(Buffer.of(12, 2), 12);
          return at < 0 ? undefined : bits(bytes[at + 2], 8);
        };
        const sent = await call.floor.next(({ type }) => type === 'FloorAck', 'Floor Ack');
        table('6.1.2.10.3.3-4')
          .row('Source', sent.field('source')?.toString(), '0')
          .row('Message Type', messageType(sent.bytes), '00010010');
        const relayed = await boundary.floorToServer(a.id, 'FloorAck');
        table('TS 24.380 6.2.4.3.3, at the server')
          .row('Source', relayed.field('source')?.toString(), '0')
          .row('Message Type', relayed.field('messageType')?.type.toString(), '2');
      });
    }

    if (!server) {
      for (const step of ['4', '5'])
        run.notApplicable(step, 'the lab cannot make your server end a chat call');
      return;
    }
    const bye = await run.step('4', () => {
      server.hangUp();
      return a.received('BYE');
    });
    await run.step('5', async (table) => {
      statusRow(table('TS 24.379 6.2.6'), await a.sent(answering(bye)), 200);
      table('6.1.2.10.3.3-5').notApplicable('the table', VOID);
      await b.received('BYE');
    });
  },
};
