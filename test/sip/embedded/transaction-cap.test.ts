import { once } from 'node:events';
import { connect } from 'node:net';
import t from 'tap';
import { until } from '../../support/until.js';
import { embedded } from './stands.js';

const CAP = 20_000;

t.test('past 20,000 unanswered requests a new one gets 503, and a dialog is still served', async (t) => {
  const stand = await embedded(t, ['tcp']);
  const { watcher, leg } = await stand.callOut();
  const socket = connect(stand.hop('tcp').port, '127.0.0.1');
  t.teardown(() => void socket.destroy());
  await once(socket, 'connect');
  let heard = '';
  socket.on('data', (bytes) => (heard += bytes));
  const request = (callId) =>
    `MESSAGE sip:c@d SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:${socket.localPort};branch=z9hG4bK${callId}\r\n` +
    `From: <sip:a@b>;tag=1\r\nTo: <sip:c@d>\r\nCall-ID: ${callId}\r\nCSeq: 9 MESSAGE\r\n\r\n`;

  socket.write(Array.from({ length: CAP + 1 }, (_, serial) => request(serial)).join(''));
  t.match(
    await until(() => heard, 'a refusal', 200_000),
    /^SIP\/2\.0 503 .*Retry-After: 5.*20000 requests are already waiting/s,
  );
  t.equal(stand.requests.length, CAP);

  leg.request('INFO');
  (await until(() => watcher.requests[0])).respond(200);
  t.ok(await stand.peer.next('200 INFO'));

  stand.requests[0].respond(200);
  socket.write(request('next'));
  t.ok(await until(() => stand.requests.length > CAP), 'each answer makes room');
  stand.clock.advance(65 * 500);
  t.equal(stand.engine.stats().transactions, 0, 'those that nobody answers are given up');
});
