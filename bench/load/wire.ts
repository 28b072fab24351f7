/** Just enough SIP and UDP for canned messages. */
import { createSocket, type RemoteInfo } from 'node:dgram';
import { once } from 'node:events';
import { FLOOR_PORT, SPEECH_PORT } from './cast.js';

export async function bind(
  address: string,
  port: number,
  listener: (bytes: Buffer, from: RemoteInfo) => void,
) {
  const socket = createSocket({
    type: 'udp4',
    recvBufferSize: 4 << 20,
    lookup: (literal, _options, callback) => callback(null, literal, 4),
  });
  socket.on('message', listener);
  const listening = once(socket, 'listening');
  socket.bind(port, address);
  await listening;
  return socket;
}

export function header(message: string, name: string) {
  const at = message.indexOf(`\r\n${name}: `);
  return at < 0 ? '' : message.slice(at + name.length + 4, message.indexOf('\r\n', at + 2));
}

export const uriIn = (value: string) => value.slice(value.indexOf('<') + 1, value.indexOf('>'));

export function sipMessage(lines: string[], body = '') {
  return `${lines.join('\r\n')}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}

export function responseTo(request: string, status: string, lines: string[] = [], body = '') {
  const copied = request.match(/^(?:Via|Record-Route|From|Call-ID|CSeq): .*/gm) ?? [];
  const to = header(request, 'To');
  const tag = to.includes(';tag=') || status.startsWith('100') ? '' : ';tag=4e1933e3467dc32a';
  return sipMessage([`SIP/2.0 ${status}`, ...copied, `To: ${to}${tag}`, ...lines], body);
}

export const sdpAt = (host: string) =>
  [
    'v=0',
    `o=- 3541868710 1 IN IP4 ${host}`,
    's=-',
    `c=IN IP4 ${host}`,
    't=0 0',
    `m=audio ${SPEECH_PORT} RTP/AVP 99`,
    'i=speech',
    'a=rtpmap:99 AMR-WB/16000',
    'a=fmtp:99 mode-change-capability=2;max-red=0',
    'a=ptime:20',
    `m=application ${FLOOR_PORT} udp MCPTT`,
    'a=fmtp:MCPTT mc_queueing;mc_priority=5',
    '',
  ].join('\r\n');

export const portsIn = (message: string) => ({
  speech: Number(/^m=audio (\d+)/m.exec(message)?.[1]),
  floor: Number(/^m=application (\d+)/m.exec(message)?.[1]),
});

export type Ports = ReturnType<typeof portsIn>;

/** Calls `action` `rate` times a second, catching up after a delay, until the function that it gives is called. */
export function pace(rate: number, action: (serial: number) => void) {
  const start = performance.now();
  let done = 0;
  const timer = setInterval(
    () => {
      for (const due = ((performance.now() - start) * rate) / 1000; done < due;) action(done++);
    },
    Math.max(1, Math.floor(1000 / rate)),
  );
  return () => clearInterval(timer);
}
