import { isUtf8 } from 'node:buffer';
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { LimitExceeded } from '../../../runtime/errors.js';
import { NO_BODY } from '../../message.js';
import type { Connection } from './connection.js';

export const SUBPROTOCOL = 'sip';
const GOING_AWAY = 1001;

export function webSocketOptions(messageBytes: number): {
  maxPayload: number;
  perMessageDeflate: false;
  autoPong: false;
} {
  // A message somewhat past the limit is read, so that it can get a 513. Beyond that the close code 1009 must do.
  return { maxPayload: 2 * messageBytes, perMessageDeflate: false, autoPong: false };
}

/** SIP over WebSocket (RFC 7118): one SIP message in each WebSocket message. */
export function carryWebSocket(
  connection: Connection,
  webSocket: WebSocket,
  socket: Socket,
  messageBytes: number,
): void {
  let completed = false;
  let pingUnanswered = false;
  const complete = (): void => {
    completed = true;
  };

  webSocket.on('message', (bytes: Buffer) => {
    complete();
    if (!connection.open) return;
    if (bytes.length !== 4 || bytes.toString() !== '\r\n\r\n') connection.deliver(bytes);
    else if (webSocket.bufferedAmount === 0) webSocket.send('\r\n');
  });
  webSocket.on('ping', (data) => {
    complete();
    if (webSocket.bufferedAmount === 0) webSocket.pong(data);
  });
  webSocket.on('pong', complete);
  // The library's own listener has just had this chunk, and has raised the events above for whatever it finished.
  socket.on('data', () => {
    connection.heard(completed ? 'complete' : 'partial');
    completed = pingUnanswered = false;
  });
  webSocket.on('error', (error: NodeJS.ErrnoException) => {
    const tooLarge = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
    connection.refuse(NO_BODY, tooLarge ? new LimitExceeded('message-bytes', messageBytes) : error);
  });

  connection.establish(socket, {
    get backlog() {
      return webSocket.bufferedAmount;
    },
    unfinished: NO_BODY,
    // RFC 7118 4.2: a text frame must be UTF-8, which a body need not be.
    write: (bytes) => webSocket.send(bytes, { binary: !isUtf8(bytes) }),
    ping: () => {
      if (pingUnanswered) return false;
      pingUnanswered = true;
      webSocket.ping();
      return true;
    },
    end: () => webSocket.close(GOING_AWAY),
  });
}
