import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { Test } from 'tap';
import { until } from './until.js';

/** A bare UDP socket that keeps what it receives. It is closed when the test ends. */
export async function udpSocket(t: Test, host = '127.0.0.1') {
  const socket = createSocket('udp4').bind(0, host);
  await once(socket, 'listening');
  t.teardown(() => void socket.close());
  const inbox: { bytes: Buffer; port: number }[] = [];
  socket.on('message', (bytes, { port }) => inbox.push({ bytes, port }));
  return {
    port: socket.address().port,
    inbox,
    send: (bytes: Buffer | string, port: number, to = '127.0.0.1') => socket.send(bytes, port, to),
    /** Takes the first datagram that passes `test`. */
    async next(test: (bytes: Buffer) => boolean = () => true) {
      const found = await until(() => inbox.find(({ bytes }) => test(bytes)), `a datagram where ${test}`);
      return inbox.splice(inbox.indexOf(found), 1)[0];
    },
  };
}
