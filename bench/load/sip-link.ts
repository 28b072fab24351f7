/** A generator's way to send and receive SIP: a UDP socket, or TLS connections. */
import { once } from 'node:events';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { SIP_PORT } from './cast.js';
import { bind, header } from './wire.js';

export type Send = (message: string) => void;
/** `reply` sends back to where the message came from. */
export type Receive = (message: string, reply: Send) => void;

/** One certificate that names every host, and is its own authority. */
export interface Certificate {
  cert: string;
  key: string;
}

function frame(socket: TLSSocket, receive: Receive) {
  const reply: Send = (message) => void socket.write(message, 'latin1');
  let text = '';
  // The subject may stop first.
  socket.on('error', () => {});
  socket.setNoDelay().on('data', (bytes: Buffer) => {
    text += bytes.toString('latin1');
    for (let blank; (blank = (text = text.replace(/^(\r\n)+/, '')).indexOf('\r\n\r\n')) >= 0;) {
      const end = blank + 4 + Number(header(text.slice(0, blank + 2), 'Content-Length'));
      if (text.length < end) return;
      receive(text.slice(0, end), reply);
      text = text.slice(end);
    }
  });
  return reply;
}

export async function overUdp(
  host: string,
  to: { host: string; port: number },
  receive: Receive,
): Promise<Send> {
  const socket = await bind(host, SIP_PORT, (bytes, { address, port }) =>
    receive(bytes.toString('latin1'), (message) => socket.send(message, port, address)),
  );
  return (message) => socket.send(message, to.port, to.host);
}

export async function connectOverTls(
  host: string,
  to: { host: string; port: number },
  { cert }: Certificate,
  receive: Receive,
): Promise<Send> {
  const options = { host: to.host, port: to.port, localAddress: host, ca: cert };
  const socket = connect(options);
  await once(socket, 'secureConnect');
  return frame(socket, receive);
}

export async function listenOverTls(host: string, certificate: Certificate, receive: Receive) {
  await once(
    createServer(certificate, (socket) => frame(socket, receive)).listen(SIP_PORT, host),
    'listening',
  );
}
