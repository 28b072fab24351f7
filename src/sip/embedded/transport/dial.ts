import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { WebSocket } from 'ws';
import { formatHostPort, type Hop } from '../../../runtime/address.js';
import { Connection, type ConnectionOptions } from './connection.js';
import type { Credentials } from '../../../config/tls-credentials.js';
import { familyOf, isWildcard } from './local-address.js';
import { carryStream } from './stream-carrier.js';
import { carryWebSocket, SUBPROTOCOL, webSocketOptions } from './websocket-carrier.js';

function openSocket(hop: Hop, from: string, credentials: Credentials | undefined): Socket {
  const { host, port, transport, serverName } = hop;
  // Peers know us by the address that we listen on, so connections leave from it too.
  const place = { host, port, family: familyOf(from), localAddress: isWildcard(from) ? undefined : from };
  if (transport === 'tcp' || transport === 'ws') return connectTcp(place);
  return connectTls({
    ...place,
    // RFC 6066 3 allows no address here. The certificate is checked against `host` if there is no name.
    servername: serverName ?? (isIP(host) === 0 ? host : undefined),
    secureContext: credentials?.secureContext,
    rejectUnauthorized: true,
  });
}

/** Opens a connection from the address `from`. Messages wait in it until every handshake is over. */
export function dial(
  options: Pick<ConnectionOptions, 'context' | 'hop' | 'sentBy' | 'onClosed'>,
  from: string,
  credentials: Credentials | undefined,
): Connection {
  const { hop } = options;
  const messageBytes = options.context.limits['message-bytes'];
  const socket = openSocket(hop, from, credentials);
  const connection = new Connection({ ...options, origin: 'dialled', abort: () => socket.destroy() });
  const fail = (error: Error): void => connection.fail('transport', error.message);
  socket.on('error', fail);
  socket.on('close', () => connection.destroy('the connection has closed'));
  socket.once(hop.transport === 'tls' || hop.transport === 'wss' ? 'secureConnect' : 'connect', () => {
    if (hop.transport === 'tcp' || hop.transport === 'tls') {
      carryStream(connection, socket, messageBytes);
      return;
    }
    const webSocket = new WebSocket(
      `${hop.transport}://${formatHostPort(hop.host, hop.port)}/`,
      SUBPROTOCOL,
      {
        ...webSocketOptions(messageBytes),
        createConnection: () => socket,
      },
    );
    webSocket.on('error', fail);
    webSocket.once('open', () => {
      webSocket.off('error', fail);
      carryWebSocket(connection, webSocket, socket, messageBytes);
    });
  });
  return connection;
}
