/**
 * The one module that imports drachtio-srf. It uses the package's connection layer and not its `Srf` class, which
 * merges repeated headers, throws on a status that it does not know, matches CANCEL by Call-ID alone and answers some
 * UPDATEs itself. That layer has no bundled types and is not public, so package.json pins the version.
 */
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';

interface WireProtocol {
  connect(options: { host: string; port: number; reconnect: { maxAttempts: number } }): void;
  installListeners(socket: Socket): void;
  send(socket: Socket, text: string): string;
  _onData(socket: Socket, chunk: Buffer): void;
  on(event: 'connect' | 'close', listener: () => void): void;
  on(event: 'error', listener: (error: NodeJS.ErrnoException) => void): void;
  on(event: 'msg', listener: (socket: Socket, text: string) => void): void;
}

export interface WireEvents {
  onOpen(): void;
  onFrame(text: string): void;
  /** Runs once, whether or not it ever opened. */
  onClose(cause: string): void;
}

/** One control connection. It never reconnects: the package's own retries lose socket options and cannot be stopped. */
export interface Wire {
  /** Gives the id that the server's reply will name. */
  send(text: string): string;
  destroy(cause: string): void;
  /** Closes once what has been sent has left. */
  end(): void;
}

export const NOT_DRACHTIO = 'what it sent is not the drachtio control protocol';

export function openWire(host: string, port: number, events: WireEvents): Wire {
  const Protocol = createRequire(import.meta.url)('drachtio-srf/lib/wire-protocol.js') as new (
    options: object,
  ) => WireProtocol;
  let cause: string | undefined;

  class Connection extends Protocol {
    socket?: Socket;

    override installListeners(socket: Socket): void {
      this.socket = socket;
      super.installListeners(socket);
    }

    /** The package throws on bytes that it cannot frame, which would end the process. */
    override _onData(socket: Socket, chunk: Buffer): void {
      try {
        super._onData(socket, chunk);
      } catch {
        cause ??= NOT_DRACHTIO;
        socket.destroy();
      }
    }
  }

  const connection = new Connection({});
  connection.on('connect', () => events.onOpen());
  connection.on('msg', (_socket, text) => events.onFrame(text));
  connection.on('error', (error) => (cause ??= error.code ?? error.message));
  connection.on('close', () => events.onClose(cause ?? 'it closed the connection'));
  connection.connect({ host, port, reconnect: { maxAttempts: 1 } });
  const { socket } = connection;
  if (socket === undefined) throw new Error('this version of drachtio-srf is not supported');
  return {
    send: (text) => connection.send(socket, text),
    destroy(reason) {
      cause ??= reason;
      socket.destroy();
    },
    end: () => socket.end(),
  };
}
