/** What we know of a dialog that the server holds, and the two ways to send a request in it. */
import { detached } from '../engine-support.js';
import type { DialogId, Payload } from '../engine.js';
import { SipHeaders } from '../headers.js';
import type { Path } from './addresses.js';
import type { RequestToSend } from './channel.js';

/** Ours, in the request that made a dialog. */
export type Role = 'caller' | 'callee';

export interface Binding {
  readonly role: Role;
  readonly id: DialogId;
  /** The server's id for the dialog, and for the request that made it. */
  readonly serverId: string;
  readonly transactionId: string;
  readonly path: Path;
  readonly contact: string;
  /** The From and To of our requests, and the highest CSeq that one is known to have had. */
  readonly from: string;
  readonly to: string;
  sequence: number;
}

/** A copy that does not keep the messages that it was read from in memory. */
export function copyOf(binding: Binding): Binding {
  const { id, path } = binding;
  return {
    role: binding.role,
    id: { callId: detached(id.callId), localTag: detached(id.localTag), remoteTag: detached(id.remoteTag) },
    serverId: detached(binding.serverId),
    transactionId: detached(binding.transactionId),
    path: {
      ...path,
      target: detached(path.target),
      routes: path.routes.map(detached),
      hop: { ...path.hop, host: detached(path.hop.host) },
    },
    contact: detached(binding.contact),
    from: detached(binding.from),
    to: detached(binding.to),
    sequence: binding.sequence,
  };
}

type Addressed = Pick<Binding, 'id' | 'from' | 'to'> & {
  readonly path: Pick<Path, 'target' | 'routes' | 'hop'>;
};

export function inDialog(
  { id, serverId, path }: Addressed & Pick<Binding, 'serverId'>,
  method: string,
  payload?: Payload,
): RequestToSend {
  return { ...payload, method, callId: id.callId, hop: path.hop, dialogId: serverId };
}

/** A request in a dialog that the server is told to send like a new one: with our headers, to the dialog's hop. */
export function outsideServerDialog(
  { id, from, to, path }: Addressed,
  method: string,
  sequence: number,
  payload?: Payload,
): RequestToSend {
  const headers = SipHeaders.of({
    From: from,
    To: to,
    'Call-ID': id.callId,
    CSeq: `${sequence} ${method}`,
  }).addAll(payload?.headers ?? []);
  return {
    method,
    uri: path.target,
    routes: path.routes,
    callId: id.callId,
    hop: path.hop,
    headers,
    body: payload?.body,
  };
}
