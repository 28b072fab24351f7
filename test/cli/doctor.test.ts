import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import t from 'tap';
import { parse, stringify } from 'yaml';
import { makeCertificates } from '../support/certificates.js';
import { runCommand } from '../support/command.js';
import { freePort } from '../support/free-port.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';
import { udpSocket } from '../support/udp.js';

const answer = (request, status) =>
  [
    `SIP/2.0 ${status}`,
    ...String(request).match(/^(Via|From|To|Call-ID|CSeq):.*/gm),
    'Content-Length: 0',
    '',
    '',
  ].join('\r\n');

/** Runs the doctor on the example, with these addresses for its server, and gives its lines. */
async function doctor(t, addresses, change = (config) => config) {
  const config = parse(
    readFileSync(join(ROOT, 'example/gateway.yaml'), 'utf8').replace(/127\.0\.0\.1:1\d{4}/g, '127.0.0.1:0'),
  );
  config.policy = join(ROOT, 'example/policy.yaml');
  const { county } = config.peers;
  config.peers = {
    county: { ...county, role: 'both', system: 'own', sources: '127.0.0.1', address: addresses },
  };
  change(config);
  const file = join(tempFolder(t), 'gateway.yaml');
  writeFileSync(file, stringify(config));
  const { code, stdout, stderr } = await runCommand(['doctor', '--config', file]);
  return { code, text: stdout + stderr };
}

async function udpPeer(t, status) {
  const peer = await udpSocket(t);
  if (status) void peer.next().then(({ bytes, port }) => peer.send(answer(bytes, status), port));
  return `udp://127.0.0.1:${peer.port}`;
}

async function listening(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  return server.address().port;
}

t.test('a sound host and a peer that answers pass', async (t) => {
  const { code, text } = await doctor(t, [await udpPeer(t, '200 OK')]);
  for (const line of [
    /^ok +peer county at udp:\S+ answered OPTIONS with 200 OK/m,
    /^ok +store: .* is new/m,
    /^ok +state folder/m,
    /^(ok|warn) +file limit: /m,
    /^(ok|warn) +media ports 21000-28999/m,
  ])
    t.match(text, line);
  t.equal(code, 0);
});

t.test('each address of a peer that cannot take calls says why', async (t) => {
  const addresses = [
    await udpPeer(t),
    await udpPeer(t, '503 Busy'),
    await udpPeer(t, '403 Go \x1b[2Jaway'),
    `tcp://127.0.0.1:${await freePort()}`,
  ];
  const { code, text } = await doctor(t, addresses);
  t.match(
    text,
    /^fail .* no answer to OPTIONS in 3 s.*\nfail .* 503 Busy.*\n(warn|fail) .*\nfail .*ECONNREFUSED/m,
  );
  t.notMatch(text, '\x1b');
  t.equal(code, 1);
});

t.test("a peer's certificate is checked as a call would check it", async (t) => {
  const { ca, loopback, misnamed, rogue } = await makeCertificates(t);
  const addresses = [];
  for (const { pem } of [loopback, misnamed, rogue]) {
    const server = createTlsServer(pem, (socket) =>
      socket.on('error', () => undefined).once('data', (request) => socket.write(answer(request, '200 OK'))),
    );
    addresses.push(`tls://127.0.0.1:${await listening(t, server)}`);
  }
  const { text } = await doctor(t, addresses, ({ interfaces: { boundary } }) =>
    Object.assign(boundary, {
      listen: 'tls://127.0.0.1:0',
      tls: { ...loopback.files, ca: ca.files.certificate },
    }),
  );
  t.match(text, /^ok +certificate of interfaces.boundary: expires on/m);
  t.match(
    text,
    new RegExp(`^ok +peer county at ${addresses[0]}: .*\\nok +certificate of .* expires on`, 'm'),
  );
  t.match(text, /^fail +certificate of .* is for DNS:other.invalid.*not for 127.0.0.1/m);
  t.match(text, /^fail +certificate of .* is not trusted .*CN=rogue/m);
});

t.test('a port that is taken fails, unless a gateway is running', async (t) => {
  const taken = await udpSocket(t);
  const onTaken = (config) => (config.interfaces.access.listen = `udp://127.0.0.1:${taken.port}`);
  const blocked = await doctor(t, [await udpPeer(t, '200 OK')], (config) => {
    onTaken(config);
    config.media.address = '192.0.2.1';
    config.state = { directory: 'gateway.yaml/state' };
  });
  t.match(blocked.text, /^fail +interfaces.access udp:\S+ is in use by another program/m);
  t.match(blocked.text, /^fail +media ports .* is not an address of this host/m);
  t.match(blocked.text, /^fail +state folder: .*gateway.yaml is not a folder/m);

  const http = await listening(
    t,
    createServer((_, response) => response.end('ok')),
  );
  const running = await doctor(t, [await udpPeer(t, '200 OK')], (config) => {
    onTaken(config);
    config.http.listen = `127.0.0.1:${http}`;
  });
  t.match(running, { code: 0, text: /^ok +interfaces.access udp:\S+ is in use, and a gateway is running/m });
});
