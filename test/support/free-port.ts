import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const HOST = '127.0.0.1';

/** Above the lab's media ports and below the ephemeral ones, so no other test is given one by chance. */
const SPARE_PORTS = { first: 30_000, end: 32_768 };
const given = new Set<number>();

async function isFree(host: string, port: number) {
  const sockets = [createServer().listen(port, host), createSocket('udp4').bind(port, host)];
  const tried = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
  await Promise.all(sockets.map((socket) => new Promise<unknown>((done) => socket.close(() => done(0)))));
  return tried.every(({ status }) => status === 'fulfilled');
}

/** A port that was free for UDP and TCP a moment ago, for a program that cannot be given port 0. */
export async function freePort(host = HOST) {
  for (let tries = 0; tries < 100; tries++) {
    const port = randomInt(SPARE_PORTS.first, SPARE_PORTS.end);
    if (given.has(port)) continue;
    given.add(port);
    if (await isFree(host, port)) return port;
  }
  throw new Error(`no port can be bound on ${host}`);
}

/** Whether something listens on this loopback TCP port. */
export async function accepts(port: number, host = HOST) {
  const socket = connect(port, host);
  const connected = await once(socket, 'connect').catch(() => undefined);
  socket.destroy();
  return connected !== undefined;
}
