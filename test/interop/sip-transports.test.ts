/** The embedded engine against Kamailio over TCP, TLS and WebSocket, and against SIPp over TCP. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import type { Transport } from '../../src/runtime/address.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { take, Watcher } from '../sip/contract/stand.js';
import { embedded, towards } from '../sip/embedded/stands.js';
import { makeCertificates } from '../support/certificates.js';
import { freePort } from '../support/free-port.js';
import { startKamailio } from '../support/kamailio.js';
import { until } from '../support/until.js';

const HOST = '127.0.0.1';

const { directory, ca, loopback } = await makeCertificates(t);
const tls = { ...loopback.files, ca: ca.files.certificate, 'client-certificates': 'required' };
const [plainPort, securePort] = [await freePort(), await freePort()];

// A record-routing proxy that sends each INVITE where its X-Next header says, and demands certificates both ways.
const CONFIGURATION = `
enable_tls=yes
tcp_accept_no_cl=yes
listen=udp:${HOST}:${plainPort}
listen=tcp:${HOST}:${plainPort}
listen=tls:${HOST}:${securePort}
${['tls', 'tm', 'sl', 'rr', 'pv', 'textops', 'siputils', 'xhttp', 'websocket', 'nathelper'].map((name) => `loadmodule "${name}.so"`).join('\n')}
modparam("tls", "tls_method", "TLSv1.2+")
modparam("tls", "certificate", "${tls.certificate}")
modparam("tls", "private_key", "${tls.key}")
modparam("tls", "ca_list", "${tls.ca}")
modparam("tls", "verify_certificate", 1)
modparam("tls", "require_certificate", 1)
onreply_route {
  if (proto != UDP && is_present_hf("Contact")) set_contact_alias();
}
request_route {
  if (proto != UDP && is_present_hf("Contact")) set_contact_alias();
  if (has_totag()) {
    if (!loose_route()) exit;
    if ($du == $null) handle_ruri_alias();
  } else {
    record_route();
    $du = $hdr(X-Next);
  }
  t_relay();
}
event_route[xhttp:request] {
  set_reply_no_connect();
  ws_handle_handshake();
}
`;

const kamailio = await startKamailio(t, CONFIGURATION, plainPort);

// Kamailio accepts WebSocket connections but makes none, so those appear only on the caller's side.
const PATHS: [Transport, Transport][] = [
  ['tcp', 'tls'],
  ['tls', 'tcp'],
  ['ws', 'udp'],
  ['wss', 'tls'],
];

for (const [first, second] of PATHS) {
  t.test(`a call reaches Kamailio over ${first} and leaves it over ${second}`, async (t) => {
    const [a, b] = [await embedded(t, [first], { tls }), await embedded(t, [second], { tls })];
    const secure = first === 'tls' || first === 'wss';
    const hop = {
      transport: first,
      host: secure ? 'localhost' : HOST,
      port: secure ? securePort : plainPort,
    };
    const offer = {
      headers: SipHeaders.of({ 'Content-Type': 'text/plain' }),
      body: Buffer.from('Zoë '.repeat(500)),
    };
    const headers = offer.headers
      .clone()
      .add('X-Next', `sip:${HOST}:${b.hop(second).port};transport=${second}`);
    const [calling, called] = [new Watcher(), new Watcher()];

    const attempt = a.engine.invite({ ...towards(hop, offer.body), headers }, calling);
    const incoming = await take(b.invites);
    t.same([incoming.source.transport, incoming.message.body], [second, offer.body]);
    incoming.progress(183, {}, { reliable: true });
    const answered = (await incoming.accept(offer, called))!;
    const placed = (await attempt.outcome).dialog!;
    await take(called.acks);
    t.match(calling.provisionals, [{ status: 183 }]);

    // Keep-alives in both directions must leave the connections usable.
    a.clock.advance(30_000);
    b.clock.advance(30_000);
    for (const [dialog, watcher] of [
      [answered, calling],
      [placed, called],
    ] as const) {
      const response = dialog.reinvite(offer);
      (await take(watcher.requests)).respond(200, offer);
      t.equal((await response).status, 200);
      await take(watcher.acks);
    }
    answered.bye();
    t.match(await take(calling.ends), { cause: 'bye' });
    await until(() => b.engine.stats().transactions === 0);
    t.same([a.engine.stats().connections, b.engine.stats().connections], [1, second === 'udp' ? 0 : 1], {
      log: kamailio.log,
    });
  });
}

for (const [mode, name] of [
  ['t1', 'one connection'],
  ['tn', 'a connection each'],
]) {
  t.test(`SIPp makes 50 calls over TCP, on ${name}`, async (t) => {
    const s = await embedded(t, ['tcp']);
    const watcher = new Watcher();
    s.onInvite = (invite) => void invite.accept(s.payload(invite.message.body), watcher);
    const place = ['-i', HOST, '-p', await freePort(), '-bind_local', '-mi', HOST, '-ci', HOST];
    const run = [
      '-sn',
      'uac',
      '-t',
      mode,
      '-max_socket',
      200,
      '-m',
      50,
      '-r',
      100,
      '-timeout',
      '60s',
      '-timeout_error',
    ];
    const words = [`${HOST}:${s.hop('tcp').port}`, ...place, ...run, '-nostdin'].map(String);
    const sipp = spawn('sipp', words, { cwd: directory, stdio: ['ignore', 'ignore', 'inherit'] });
    t.teardown(() => void sipp.kill());
    t.equal((await once(sipp, 'exit'))[0], 0);
    await until(() => s.engine.stats().connections === 0);
    t.same([watcher.acks.length, watcher.ends.length, s.engine.stats().dialogs], [50, 50, 0]);
  });
}
