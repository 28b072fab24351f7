import type { MessageType } from '../../../floor-relay/codec/index.js';
import type { ClientCall } from '../../client/call.js';
import type { FloorRecord } from '../../peer/floor-record.js';
import { VOID, answering, bits, spacedBits, statusRow, subtypeOf } from '../rows.js';
import type { Stage } from '../stage.js';
import type { Run, Table } from '../verdicts.js';
import type { Case } from './case.js';
import * as tables from './server-to-server-tables.js';

/** A user and its end of the call. */
interface Member {
  readonly id: string;
  readonly call: ClientCall;
  /** As the tables print it. */
  readonly ssrc: string;
}

async function floorSteps(run: Run, stage: Stage, a: Member, b: Member): Promise<void> {
  const { boundary } = stage;
  /** Checks the server's message, and that it reaches the client unchanged. */
  const sentTo = async (
    member: Member,
    type: MessageType,
    subtype: string,
    table: Table,
  ): Promise<FloorRecord> => {
    const sent = await boundary.floorFromServer(member.id, type);
    tables.serverFloorRows(table, stage, sent, subtype);
    const fields = ({ message }: FloorRecord): string =>
      JSON.stringify(message.fields.map(({ name, value }) => [name, value]));
    table.row('fields as the client gets them', fields(await member.call.next(type)), fields(sent));
    return sent;
  };
  const release = (step: string, member: Member): Promise<void> =>
    run.step(step, async (table) => {
      for (const log of [a.call.floor, b.call.floor, boundary.floor]) log.skip();
      member.call.releaseFloor();
      const record = await boundary.floorToServer(member.id, 'FloorRelease');
      const rows = table('7.1.3.3-18').row('Subtype', subtypeOf(record), '00100');
      if (stage.server) {
        rows.row('SSRC', spacedBits(record.bytes.readUInt32BE(4)), member.ssrc);
      } else rows.notApplicable('SSRC', 'your server may choose it with mc_floor_ssrc');
      rows.row('Floor Indicator', bits(record.field('floorIndicator'), 16), '1000010000000000');
      if (member === a) table('7.1.3.3-19').notApplicable('the table', `${VOID}; its SSRC is used above`);
    });
  const idle = (step: string, member: Member): Promise<unknown> =>
    run.step(step, (table) => sentTo(member, 'FloorIdle', '00101', table('7.1.3.3-20')));

  await run.step('11', async (table) => {
    const taken = await sentTo(a, 'FloorTaken', '00010', table('7.1.3.3-16'));
    table('TS 24.380 6.3.5.2.2').row("Granted Party's Identity", taken.field('grantedPartyId'), b.id);
  });
  await release('12', b);
  await idle('13', b);
  await idle('14', a);
  await run.step('15', async (table) => {
    a.call.requestFloor({ priority: 0, indicator: 0x8000 });
    const request = await boundary.floorToServer(a.id, 'FloorRequest');
    table('7.1.3.3-21')
      .row('Floor priority', request.field('floorPriority')?.toString(), '0')
      .row('Floor Indicator', bits(request.field('floorIndicator'), 16), '1000000000000000');
  });
  await run.step('16', (table) => sentTo(a, 'FloorGranted', '00001', table('7.1.3.3-22')));
  await run.step('17', async (table) => {
    const rows = table('7.1.3.3-17');
    const taken = await sentTo(b, 'FloorTaken', '00010', rows);
    rows.row("Granted Party's Identity", taken.field('grantedPartyId'), a.id);
    const row = 'SSRC of granted floor participant';
    if (stage.server) rows.row(row, spacedBits(taken.field('ssrc')), a.ssrc);
    else rows.notApplicable(row, 'your server may assign it (TS 24.380 14.3.6)');
  });
  await release('18', a);
  await idle('19', a);
  await idle('20', b);
}

/** TS 36.579-3 7.1. The gateway and its clients stand where the system simulator does: UE1 is A, and UE2 is B. */
export const serverToServer: Case = {
  id: '7.1',
  name: 'server-to-server',
  title: 'Server to server: on-demand prearranged group call with floor control',
  steps: [
    ['preamble', 'Both users are affiliated'],
    ['1', "The gateway sends the server B's INVITE"],
    ['2', 'The server sends 100 Trying'],
    ['3', 'The server sends an INVITE for A'],
    ['4', 'The gateway sends a reliable 183 Session Progress'],
    ['5', 'The server sends PRACK'],
    ['5A', 'The gateway answers the PRACK'],
    ['6', "The server answers B's INVITE with an unconfirmed 200 OK"],
    ['7', "The gateway sends A's 200 OK"],
    ['8', "The server answers B's INVITE again"],
    ['9', 'The gateway sends ACK'],
    ['10', 'The server sends ACK'],
    ['11', 'Floor Taken goes to A'],
    ['12', 'B sends Floor Release'],
    ['13', 'Floor Idle goes to B'],
    ['14', 'Floor Idle goes to A'],
    ['15', 'A sends Floor Request'],
    ['16', 'Floor Granted goes to A'],
    ['17', 'Floor Taken goes to B'],
    ['18', 'A sends Floor Release'],
    ['19', 'Floor Idle goes to A'],
    ['20', 'Floor Idle goes to B'],
    ['21', "The gateway sends A's BYE"],
    ['22', 'The server answers it'],
    ['23', 'The server sends BYE for B'],
    ['24', 'The gateway answers it, and B gets BYE'],
  ],

  async run(run, stage) {
    const { a, b, boundary, serverId } = stage;
    const group = stage.groups.prearranged;
    await run.step('preamble', () => stage.preamble(group));

    const [calling, invite] = await run.step('1', async (table) => {
      const call = await b.dial(group, { implicitFloor: true, grantInAnswer: true });
      const request = await boundary.toServer('INVITE');
      tables.callerInvite(table, stage, request);
      return [call, request] as const;
    });
    await run.step('2', () => boundary.fromServer('100 INVITE'));
    const invitation = await run.step('3', async (table) => {
      const request = await boundary.fromServer('INVITE');
      tables.memberInvite(table, stage, request);
      return request;
    });
    await run.step('4', async (table) =>
      tables.progress(table, stage, await boundary.toServer('183 INVITE')),
    );
    const prack = await run.step('5', (table) => {
      table('7.1.3.3-6').notApplicable('the table', VOID);
      return boundary.fromServer('PRACK');
    });
    await run.step('5A', async (table) =>
      statusRow(table('RFC 3262 3'), await boundary.toServer(answering(prack)), 200),
    );
    await run.step('6', async (table) => {
      tables.callerAnswer(table, stage, await boundary.fromServer(answering(invite)), invite);
      const response = await b.received(answering(await b.sent('INVITE')));
      statusRow(table('TS 24.379 6.3.2.1.5.2, at B'), response, 200)
        .row('P-Answer-State', response.header('P-Answer-State'), /^unconfirmed$/i)
        .row('fmtp mc_granted', stage.body(response, b).floorParameter('mc_granted'), 'mc_granted');
      await calling.established();
    });
    const called = await run.step('7', async (table) => {
      tables.memberAnswer(table, stage, await boundary.toServer(answering(invitation)), invitation);
      return a.nextCall();
    });
    run.notApplicable(
      '8',
      "an INVITE has one final response (RFC 3261 13.3.1.4); step 6 checks this step's tables",
    );
    await run.step('9', async (table) => {
      table('7.1.3.3-10').notApplicable('the table', VOID);
      table('RFC 3261 13.2.2.4').row('Call-ID', (await boundary.toServer('ACK')).callId, invite.callId);
    });
    await run.step('10', async (table) => {
      table('7.1.3.3-11').notApplicable('the table', VOID);
      table('RFC 3261 13.2.2.4').row('Call-ID', (await boundary.fromServer('ACK')).callId, invitation.callId);
    });

    await floorSteps(
      run,
      stage,
      { id: a.id, call: called, ssrc: '10000000 11111111 00000000 00000001' },
      { id: b.id, call: calling, ssrc: '10000000 11111111 00000000 10000000' },
    );

    const bye = await run.step('21', async (table) => {
      statusRow(table('TS 24.379 6.3.2.1.6, at A'), await called.leave(), 200);
      const request = await boundary.toServer('BYE');
      table('7.1.3.3-12')
        .row('Call-ID', request.callId, invitation.callId)
        .notApplicable(
          "From is the controlling server's URI",
          'RFC 3261 12.2.1.1 has it repeat the To of the INVITE',
        )
        .row('From', request.uriIn('From'), invitation.uriIn('To'))
        .row('P-Asserted-Identity', request.uriIn('P-Asserted-Identity'), stage.serviceId);
      return request;
    });
    await run.step('22', async (table) => {
      table('7.1.3.3-14').notApplicable('the table', VOID);
      statusRow(table('TS 24.379 6.3.3.2.4'), await boundary.fromServer(answering(bye)), 200);
    });
    const release = await run.step('23', async (table) => {
      const request = await boundary.fromServer('BYE');
      table('7.1.3.3-13')
        .row('To', request.uriIn('To'), b.sipId)
        .row('From', request.uriIn('From'), serverId)
        .row('P-Asserted-Identity', request.uriIn('P-Asserted-Identity'), serverId);
      return request;
    });
    await run.step('24', async (table) => {
      table('7.1.3.3-15').notApplicable('the table', VOID);
      statusRow(table('TS 24.379 6.3.2.2.8.1'), await boundary.toServer(answering(release)), 200);
      table('at B').row('end of the call', (await calling.ended()).cause, 'bye');
    });
  },
};
