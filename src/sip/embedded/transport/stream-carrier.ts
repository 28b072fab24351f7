import type { Socket } from 'node:net';
import { StreamFramer } from '../../stream-framer.js';
import type { Connection } from './connection.js';

/** SIP over TCP or TLS (RFC 3261 18.3), with the CRLF keep-alive of RFC 5626 3.5.1. */
export function carryStream(connection: Connection, socket: Socket, messageBytes: number): void {
  const framer = new StreamFramer(messageBytes);
  socket.on('data', (chunk: Buffer) => {
    if (!connection.open) return;
    const frames = framer.push(chunk);
    for (const frame of frames) {
      if (frame.kind === 'message') connection.deliver(frame.bytes);
      else if (frame.kind === 'error') connection.refuse(frame.bytes, frame.error);
      else if (socket.writableLength === 0) socket.write('\r\n');
    }
    if (frames.length > 0 || framer.pending === 0) connection.heard('complete');
    if (framer.pending > 0) connection.heard('partial');
  });
  // Requests that came just before the peer's FIN are still to be answered.
  socket.allowHalfOpen = true;
  socket.on('end', () => setImmediate(() => connection.close()));

  connection.establish(socket, {
    get backlog() {
      return socket.writableLength;
    },
    get unfinished() {
      return framer.unfinished;
    },
    write: (bytes) => void socket.write(bytes),
    // Only servers owe an answer, and not all give one. Writing is enough for TCP to find a dead peer.
    ping: () => {
      socket.write('\r\n\r\n');
      return true;
    },
    // Closing outright on unread input would send a reset, which can destroy a refusal that is still on its way.
    end: () => (framer.failed ? void socket.end() : socket.destroySoon()),
  });
}
