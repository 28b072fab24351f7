/** Needs tshark. The DSCP test also needs the right to capture on the loopback interface. */
import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  EMERGENCY_CALL,
  RECEIVER_REPORT,
  dialects,
  endpoint,
  packet,
  relayFor,
  rtp,
} from '../floor-relay/harness.js';
import { writeStun, BINDING, ATTRIBUTE } from '../../src/floor-relay/ports/stun.js';
import { until } from '../support/until.js';
import { tempFolder } from '../support/gateway-process.js';

/** For each datagram, every field that tshark shows of it, by name. Repeats are joined by commas. */
function dissect(t, datagrams, protocol = 'rtcp') {
  const folder = tempFolder(t);
  const [dump, capture] = [join(folder, 'dump.txt'), join(folder, 'floor.pcap')];
  writeFileSync(
    dump,
    datagrams.map((bytes) => `000000 ${bytes.toString('hex').replace(/../g, '$& ')}\n`).join(''),
  );
  execFileSync('text2pcap', ['-q', '-u', '5002,5002', dump, capture], { stdio: 'ignore' });
  const output = execFileSync(
    'tshark',
    ['-n', '-r', capture, '-d', `udp.port==5002,${protocol}`, '-T', 'pdml'],
    {
      encoding: 'utf8',
      maxBuffer: 2 ** 26,
      stdio: ['ignore', 'pipe', 'ignore'],
    },
  );
  return output
    .split('<packet>')
    .slice(1)
    .map((text) => {
      const fields = { malformed: text.includes('_ws.malformed') };
      for (const [, name, shown] of text.matchAll(
        /<field name="(?:rtcp|stun)\.([^"]+)"[^>]*? show="([^"]*)"/g,
      )) {
        const key = name.replace(/^(app_data\.)?mcptt\./, '');
        fields[key] = key in fields ? `${fields[key]},${shown}` : shown;
      }
      return fields;
    });
}

function shows(t, fields, expected, name) {
  const wanted = { malformed: false, length_check: '1', ...expected };
  t.strictSame(Object.fromEntries(Object.keys(wanted).map((key) => [key, fields[key]])), wanted, name);
}

const ALICE = 'sip:alice@example.org';
const SAMPLES = [
  [
    packet('FloorRequest', { floorPriority: 7, userId: ALICE, floorIndicator: 0x1400 }),
    {
      'app.subtype': '0',
      'app.name': 'MCPT',
      'ssrc.identifier': '0x80ff0001',
      priority: '7',
      user_id: ALICE,
      floor_ind: '5120',
    },
  ],
  [
    packet('FloorGranted', { duration: 30, ssrc: 77, floorPriority: 2, queueSize: 4 }, { ackRequired: true }),
    { 'app.subtype': '17', duration: '30', rtcp: '77', queue_size: '4' },
  ],
  [
    packet('FloorTaken', {
      grantedPartyId: ALICE,
      permissionToRequest: 1,
      sequenceNumber: 65535,
      functionalAlias: 'sip:e1',
    }),
    {
      'app.subtype': '2',
      granted_partys_id: ALICE,
      perm_to_req_floor: '1',
      msg_seq_num: '65535',
      func_alias: 'sip:e1',
    },
  ],
  [
    packet('FloorDeny', { rejectCause: { cause: 7, phrase: 'Queue full' } }),
    { 'app.subtype': '3', 'rej_cause.floor_deny': '7', rej_phrase: 'Queue full' },
  ],
  [
    packet('FloorRelease', { trackInfo: { queueing: 1, participantType: 'unknown', references: [9] } }),
    { 'app.subtype': '4', queueing_cap: '1', participant_type: 'unknown', floor_participant_ref: '9' },
  ],
  [
    packet('FloorIdle', { sequenceNumber: 2, floorIndicator: 0x8000 }),
    { 'app.subtype': '5', msg_seq_num: '2', floor_ind: '32768' },
  ],
  [
    packet('FloorRevoke', { rejectCause: { cause: 4, phrase: '' } }),
    { 'app.subtype': '6', 'rej_cause.floor_revoke': '4' },
  ],
  [packet('FloorQueuePositionRequest'), { 'app.subtype': '8' }],
  [
    packet('FloorQueuePositionInfo', { queueInfo: { position: 2, priority: 5 }, queuedUserId: ALICE }),
    { 'app.subtype': '9', queue_pos_inf: '2', queue_pri_lev: '5', queued_user_id: ALICE },
  ],
  [
    packet('FloorAck', { source: 2, messageType: { type: 4, ackBit: true } }),
    { 'app.subtype': '10', source: '2', msg_type: '4' },
  ],
  [
    packet('FloorRequest', { location: { type: 6, latitude: 4553000, longitude: -108000 } }),
    { loc_type: '6', lat: '4553000', long: '-108000' },
  ],
];

async function across(rig, options, packets) {
  const { client, server } = await rig.call(options);
  const sent = [];
  for (const bytes of packets) sent.push(await server.signal(bytes).then(client.floor.next));
  return sent;
}

t.test('tshark reads what leaves in the standard dialect as we meant it', async (t) => {
  const sent = await across(
    await relayFor(t),
    {},
    SAMPLES.map(([bytes]) => bytes),
  );
  const shown = dissect(t, sent);
  for (const [n, [, expected]] of SAMPLES.entries()) shows(t, shown[n], expected, `sample ${n}`);
});

t.test('it finds nothing malformed in any shipped dialect', async (t) => {
  const rig = await relayFor(t);
  const sent = [];
  for (const dialect of dialects.keys()) {
    sent.push(
      ...(await across(
        rig,
        { client: { dialect }, callType: EMERGENCY_CALL },
        SAMPLES.map(([bytes]) => bytes),
      )),
    );
  }
  t.same(
    dissect(t, sent).map(({ malformed, length_check }) => [malformed, length_check]),
    sent.map(() => [false, '1']),
  );
});

t.test('it reads translated values as we meant them', async (t) => {
  const rig = await relayFor(t);
  const standard = dialects.get('standard');
  const twoSpares = { ...standard, floor: { ...standard.floor, 'ssrc-list': 'two-spares' } };
  const taken = packet('FloorTaken', {
    ssrc: 77,
    grantedPartyId: ALICE,
    functionalAlias: 'sip:e1',
    floorIndicator: 0x9080,
  });
  const cases = [
    ['legacy-ids', taken, { fld_id: '106,116', granted_partys_id: ALICE }],
    ['rel13', taken, { fld_id: '14,4,13', floor_ind: String(0x9400) }],
    ['mcop', taken, { fld_id: '4,5,14,13', perm_to_req_floor: '1' }],
    ['mcop', SAMPLES[9][0], { msg_type: '20' }],
    ['strict', taken, { floor_ind: String(0x1480), msg_seq_num: '1' }],
    ['strict', packet('FloorGranted'), { fld_id: '1,14,0,13', duration: '30', floor_ind: String(0x1400) }],
    [
      'rel15',
      packet('FloorRevoke', { rejectCause: { cause: 7, phrase: '' } }),
      { 'rej_cause.floor_revoke': '255' },
    ],
    [twoSpares, packet('FloorTaken', { ssrcList: [5, 6] }), { num_ssrc: '2', rtcp: '5,6' }],
  ];
  const sent = [];
  for (const [dialect, bytes] of cases) {
    sent.push(
      ...(await across(
        rig,
        { client: { dialect, parameters: { floorSsrc: 42 } }, callType: EMERGENCY_CALL },
        [bytes],
      )),
    );
  }
  for (const [n, fields] of dissect(t, sent).entries())
    shows(t, fields, { 'ssrc.identifier': '0x0000002a', ...cases[n][2] }, `case ${n}`);
});

t.test("it reads Connect's header, and the answer to an ICE check", async (t) => {
  const rig = await relayFor(t);
  const client = await rig.party('client');
  rig.relay
    .connector(client.leg)
    .connect({ activity: 'a', sessionType: 'chat', sessionIdentity: 'sip:s' }, () => {});
  shows(
    t,
    dissect(t, [await client.floor.next()])[0],
    { 'app.name': 'MCPC', 'app.subtype': '16' },
    'Connect',
  );
  const { ufrag, password } = client.leg.local.ice;
  await client.talk(
    writeStun(
      BINDING.request,
      Buffer.alloc(12, 1),
      [[ATTRIBUTE.username, Buffer.from(`${ufrag}:x`)]],
      password,
    ),
  );
  const expected = {
    type: '0x0101',
    'att.ipv4': '127.0.0.1',
    'att.port': String(client.speech.at.port),
    'att.crc32.status': '1',
  };
  shows(
    t,
    dissect(t, [await client.speech.next()], 'stun')[0],
    { ...expected, length_check: undefined },
    'STUN',
  );
});

t.test('media carries its DSCP on the wire', async (t) => {
  const ipv6 = await endpoint(t, '::1').catch(() => undefined);
  for (const address of ipv6 ? ['127.0.0.1', '::1'] : ['127.0.0.1']) {
    const { client, server } = await (await relayFor(t, { address, dscp: { speech: 34, floor: 40 } })).call();
    const { speechPort, floorPort } = client.leg.local;
    const expected = { [speechPort]: '34', [speechPort + 1]: '34', [floorPort]: '40' };
    const filter = `udp and host ${address} and (${Object.keys(expected)
      .map((port) => `src port ${port}`)
      .join(' or ')})`;
    const field = address === '::1' ? 'ipv6.tclass.dscp' : 'ip.dsfield.dscp';
    const tshark = spawn('tshark', [
      '-n',
      '-l',
      '-i',
      'lo',
      '-f',
      filter,
      '-T',
      'fields',
      '-e',
      'udp.srcport',
      '-e',
      field,
    ]);
    t.teardown(() => tshark.kill());
    let [output, errors] = ['', ''];
    tshark.stdout.on('data', (text) => (output += text));
    tshark.stderr.on('data', (text) => (errors += text));
    const seen = () =>
      Object.fromEntries([...output.matchAll(/^(\d+)\t(\d+)\n/gm)].map(([, port, dscp]) => [port, dscp]));
    await until(async () => {
      await Promise.all([
        server.talk(rtp(1)),
        server.report(RECEIVER_REPORT),
        server.signal(packet('FloorIdle')),
      ]);
      return tshark.exitCode !== null || Object.keys(seen()).length === 3;
    }, 'captured packets');
    if (/permission/i.test(errors)) return t.pass('DSCP', { skip: 'tshark may not capture on lo' });
    t.strictSame(seen(), expected, address);
  }
});
