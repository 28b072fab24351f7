/** A real process with a 256 MB heap under a flood. All of it goes to that process, on loopback, and is bounded. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import t from 'tap';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { callSdp, infoXml, listXml, multipart, MULTIPART, uriXml } from '../mcptt/fixtures.js';
import { serve } from '../support/gateway-process.js';
import { GROUPS, NEEDS_EMBEDDED, SERVICE_ID, startRig, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const LOOPBACK = '127.0.0.1';
const STREAMS = 4;
const BATCHES = 100;
/** In each batch, of each kind. */
const COPIES = 10;
const HALF_SENT = 300;
const IDLE = 300;
const LONGEST_FLOOD_MS = 300_000;

const RESCUE = 'sip:rescue@county.example.org';
const [CAROL, DAVE] = ['carol', 'dave'].map((name) => userNamed(name).sipId);
const asking = (group) =>
  infoXml(`<session-type>prearranged</session-type>${uriXml('mcptt-request-uri', group)}`);
const callTo = (group) =>
  multipart(
    [MEDIA_TYPES.sdp, callSdp().replaceAll('127.0.0.2', LOOPBACK)],
    [MEDIA_TYPES.info, asking(group)],
  );

/** A method, its sender, a Content-Type, a body and further header lines. */
const KINDS = {
  'unknown user': ['INVITE', 'sip:nobody@ims.metro.example.org', MULTIPART, callTo(GROUPS.mutualAid)],
  'user with no rights': ['INVITE', CAROL, MULTIPART, callTo(GROUPS.mutualAid)],
  'denied group': ['INVITE', DAVE, MULTIPART, callTo(GROUPS.tactical)],
  'broken multipart': ['INVITE', DAVE, MULTIPART, '--b\r\n\r\nno end'],
  'deep XML': ['MESSAGE', DAVE, MEDIA_TYPES.info, '<a>'.repeat(1000)],
  DTD: ['MESSAGE', DAVE, MEDIA_TYPES.info, `<!DOCTYPE a [<!ENTITY b "c">]>${asking('&b;')}`],
  'many parts': ['MESSAGE', DAVE, MULTIPART, multipart(...Array(50).fill(['text/plain', 'part']))],
  'many headers': ['MESSAGE', DAVE, 'text/plain', 'a', 'X: y\r\n'.repeat(300)],
  'no session': [
    'REFER',
    DAVE,
    MEDIA_TYPES.list,
    listXml(''),
    'Refer-To: <cid:a>\r\nTarget-Dialog: none\r\n',
  ],
  'no dialog': ['BYE', DAVE, 'text/plain', 'a'],
  'unknown method': ['FLASH', DAVE, 'text/plain', 'a'],
  'two Call-IDs': ['MESSAGE', DAVE, 'text/plain', 'a', 'Call-ID: another\r\n'],
};
const LARGE = [
  ['INVITE', CAROL, MULTIPART, callTo(GROUPS.mutualAid), `Subject: ${'é'.repeat(28_000)}\r\n`],
  ['MESSAGE', DAVE, MEDIA_TYPES.list, listXml('<entry uri="sip:a@b"/>'.repeat(2500))],
];
const OVERSIZED = ['MESSAGE', DAVE, 'text/plain', 'a'.repeat(70_000)];
const GARBAGE = Buffer.from(Array.from({ length: 1400 }, (_, at) => (at * 167) % 251));
/** None is a message that the gateway would relay: a bad length, an unknown name, a field that overruns, and STUN. */
const BAD_MEDIA = [
  '00',
  '40cc00ff000000014d435054',
  '40cc000200000001584f5858',
  '80cc0003000000014d43505406ff0000',
  `000100002112a442${'07'.repeat(12)}`,
]
  .map((hex) => Buffer.from(hex, 'hex'))
  .concat(GARBAGE);

let serial = 0;

/** Via and Contact name the sending socket, so nothing that the gateway sends back can go elsewhere. */
function request(transport, port, [method, sender, type, body, more = '']) {
  return (
    `${method} ${SERVICE_ID} SIP/2.0\r\nVia: SIP/2.0/${transport} ${LOOPBACK}:${port};rport;branch=z9hG4bK${++serial}\r\n` +
    `From: <${sender}>;tag=1\r\nTo: <${SERVICE_ID}>\r\nCall-ID: flood-${serial}\r\nCSeq: 1 ${method}\r\n` +
    `Contact: <sip:${LOOPBACK}:${port}>\r\nP-Asserted-Identity: <${sender}>\r\n${more}` +
    `Content-Type: ${type}\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`
  );
}

t.test(
  'a flood leaves a running call and an emergency working, and nothing held',
  { skip: NEEDS_EMBEDDED },
  async (t) => {
    const listen = ['udp', 'tcp'].map((transport) => `${transport}://${LOOPBACK}:0`);
    const limits = { 'event-loop-lag': '500ms' };
    const rig = await startRig(t, {
      config: { interfaces: { access: { listen } }, limits },
      patienceMs: 60_000,
    });
    await rig.gateway.close();
    await rig.writeFile('gateway.yaml', readFileSync(rig.configFile, 'utf8').replace('silent', 'info'));
    const gateway = await serve(t, rig.configFile, { nodeArgs: ['--max-old-space-size=256'] });
    rig.connect({ addresses: (name) => [{ transport: 'udp', host: LOOPBACK, port: gateway.port(name) }] });
    const tcpPort = Number(/access on [^;]*?tcp:\/\/[\d.]+:(\d+)/.exec(gateway.stdout)[1]);
    const metrics = async () => (await fetch(`${gateway.http}/metrics`)).text();
    const gauge = (text, name) => Number(new RegExp(`^${name}\\S* (\\S+)`, 'm').exec(text)[1]);

    const call = await (await rig.alice.preEstablish()).call(GROUPS.mutualAid);
    const leg = await rig.server.nextLeg();
    const standby = await rig.bob.preEstablish();

    const sockets = [];
    t.teardown(() => sockets.forEach((socket) => socket.destroy()));
    async function open() {
      const socket = connect(tcpPort, LOOPBACK).on('error', () => undefined);
      sockets.push(socket);
      await once(socket, 'connect');
      return socket.resume();
    }
    const udp = createSocket('udp4');
    await once(udp.bind(0, LOOPBACK), 'listening');
    t.teardown(() => void udp.close());

    const statuses = {};
    const sent = { tcp: 0, udp: 0, media: 0 };
    const deadline = Date.now() + LONGEST_FLOOD_MS;

    function sendDatagrams() {
      const requests = [...Object.values(KINDS), LARGE[0]].map((kind) =>
        request('UDP', udp.address().port, kind),
      );
      for (const datagram of [...requests, GARBAGE]) udp.send(datagram, gateway.port('access'), LOOPBACK);
      sent.udp += requests.length + 1;
      for (const stream of ['floor', 'speech']) {
        for (const packet of BAD_MEDIA.filter((bytes) => stream === 'floor' || bytes[0] < 0x80)) {
          call.media.sendBytes(stream, packet);
          udp.send(packet, leg.media.remote[stream].port, LOOPBACK);
          sent.media += 2;
        }
      }
    }

    /** Each batch follows the answers to the last, so the gateway is kept busy and every request is accounted for. */
    async function flood() {
      const socket = await open();
      let [waiting, rest] = [0, ''];
      socket.on('data', (bytes) => {
        const lines = (rest + bytes).split('\n');
        rest = lines.pop();
        for (const line of lines.filter((text) => /^SIP\/2\.0 [2-6]/.test(text))) {
          statuses[line.slice(8, 11)] = (statuses[line.slice(8, 11)] ?? 0) + 1;
          waiting--;
        }
      });
      for (let batch = 0; batch < BATCHES && Date.now() < deadline; batch++) {
        const kinds = [...Array(COPIES).fill(Object.values(KINDS)).flat(), ...LARGE];
        waiting += kinds.length;
        sent.tcp += kinds.length + 1;
        socket.write(kinds.map((kind) => request('TCP', socket.localPort, kind)).join(''));
        const brief = await open();
        brief.write(
          batch % 2 === 0
            ? request('TCP', brief.localPort, OVERSIZED)
            : Buffer.concat([GARBAGE, Buffer.from('\r\n\r\n')]),
        );
        sendDatagrams();
        await until(() => waiting === 0, 'the answers to a batch', 120_000);
      }
    }

    for (let count = 0; count < HALF_SENT + IDLE; count++) {
      const socket = await open();
      if (count < HALF_SENT) socket.write(request('TCP', socket.localPort, LARGE[1]).slice(0, -1));
    }
    let isFlooding = true;
    const flooded = Promise.all(Array.from({ length: STREAMS }, flood)).finally(() => (isFlooding = false));

    const waits = [];
    let [emergencies, mostMemory] = [0, 0];
    while (isFlooding) {
      const asked = performance.now();
      await call.takeFloor();
      waits.push(performance.now() - asked);
      const spoken = call.speak(2);
      if (!Buffer.concat(await leg.hear(2)).equals(Buffer.concat(spoken))) t.fail('speech crosses unchanged');
      call.releaseFloor();
      await call.next('FloorIdle');
      if (waits.length % 10 !== 2) continue;
      const emergency = await standby.call(RESCUE, { urgency: 'emergency' });
      await emergency.takeFloor();
      await emergency.leave();
      if (isFlooding) emergencies++;
      mostMemory = Math.max(mostMemory, gauge(await metrics(), 'process_resident_memory'));
    }
    await flooded;
    waits.sort((a, b) => a - b);
    t.comment(JSON.stringify({ sent, statuses, turns: waits.length, emergencies }));
    t.comment(
      `floor granted in ${waits[waits.length >> 1].toFixed(0)} ms (median), ${waits.at(-1).toFixed(0)} ms at worst`,
    );
    t.comment(`most resident memory seen: ${(mostMemory / 2 ** 20).toFixed(0)} MB`);
    t.ok(
      waits.length > 2 && emergencies > 0,
      'the floor was granted, and an emergency call made, during the flood',
    );
    t.same(
      Object.keys(statuses).filter((status) => status < 400 || status === '500'),
      [],
      'all of it is refused',
    );
    t.same(
      new Set(rig.server.allReceived('INVITE').map(({ info }) => info.callingUserId)),
      new Set([rig.alice.id, rig.bob.id]),
      'and none crosses',
    );

    await until(
      () => sockets.slice(0, HALF_SENT).every(({ closed }) => closed),
      'half-sent requests to be cut off',
    );
    for (const socket of sockets) socket.destroy();
    await rig.hangUp();
    // The emergency affiliated him, which the gateway follows with a subscription of its own.
    await rig.bob.publishAffiliation([]);
    const HELD = [
      'sessions_active',
      'calls_active',
      'sip_dialogs',
      'sip_transactions',
      'sip_connections',
      'media_ports_in_use',
    ];
    let held;
    const isEmpty = async () => {
      const text = await metrics();
      held = HELD.filter((name) => gauge(text, `mcptt_${name}`) !== 0);
      return held.length === 0;
    };
    // A refusal of an INVITE over UDP is repeated for 32 s.
    await until(isEmpty, '', 60_000).catch(() => undefined);
    t.same(held, [], 'nothing is left held');
    t.ok(await rig.dave.call(GROUPS.mutualAid), 'an ordinary call is taken again');
    t.notMatch(gateway.stdout, /"level":("error"|50)/);
    t.same([gateway.child.exitCode, gateway.stderr], [null, '']);
  },
);
