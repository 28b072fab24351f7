/** Stands on a control link, or in place of its server. */
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export const frame = (text: string) => `${Buffer.byteLength(text, 'latin1')}#${text}`;

/** Frames are kept as latin1 text, so that every byte survives. */
export function onFrames(socket: Socket, listener: (text: string) => void) {
  let pending = '';
  socket.setEncoding('latin1').on('data', (chunk: string) => {
    pending += chunk;
    for (let hash; (hash = pending.indexOf('#')) > 0;) {
      const end = hash + 1 + parseInt(pending);
      if (pending.length < end) return;
      listener(pending.slice(hash + 1, end));
      pending = pending.slice(end);
    }
  });
}

export async function listen(onConnection: (socket: Socket) => void) {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('error', () => socket.destroy()));
    onConnection(socket);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  return {
    port: (server.address() as AddressInfo).port,
    /** Breaks every connection, and goes on listening. */
    cut,
    close() {
      server.close();
      cut();
    },
  };
}

/** Passes a control link on to the server at `port`, and shows each frame to `observe`. */
export function tap(port: number, observe?: (from: 'engine' | 'server', text: string) => void) {
  return listen((engine) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, source, sink] of [
      ['engine', engine, server],
      ['server', server, engine],
    ] as const) {
      source.on('error', () => source.destroy()).on('close', () => sink.destroy());
      onFrames(source, (text) => {
        observe?.(from, text);
        sink.write(frame(text), 'latin1');
      });
    }
  });
}
