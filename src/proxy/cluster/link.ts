/** What the parts of a cluster share, and what crosses the SIP link between two nodes. */
import { formatHostPort } from '../../runtime/address.js';
import type { Payload, SipEngine } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { savedDialogSchema, type SavedDialog } from '../../sip/saved-dialog.js';
import { parseUri } from '../../sip/uri.js';
import type { Store } from '../../store/store.js';
import type { Services } from '../services.js';

/** The interface with this name carries the link. */
export const LINK_INTERFACE = 'cluster';

export interface LinkContext extends Services {
  readonly store: Store;
  readonly link: SipEngine;
  /** How long another node may be silent before this one does the work itself. */
  readonly patienceMs: () => number;
}

/** Who sent a request, signed by the node that received it. */
export const STAMP_HEADER = 'Mcptt-Link-Stamp';
/** Marks a response as that of a procedure. Any other final response means that the request was not taken. */
export const TAKEN_HEADER = 'Mcptt-Link-Taken';
/** Marks an INFO that carries the SDP answer in the peer's ACK, since the link's own ACK has already gone. */
export const ACK_HEADER = 'Mcptt-Link-Ack';
/** Marks a 2xx from a holder that can go on with the peer's dialog by itself. Release 0.1.0 cannot. */
export const ADOPTS_HEADER = 'Mcptt-Link-Adopts';
/** Marks an INFO whose body is the state of the peer's dialog, or a BYE after which that dialog is the holder's. */
export const DIALOG_HEADER = 'Mcptt-Link-Dialog';
/** Answers that INFO if the holder could not store the call, so that no other node would find it. */
export const NOT_STORED = 202;
/** Tells that an INVITE was taken. The engine's own 100 is not shown to its caller. */
export const TAKEN_STATUS = 101;
/** In a Contact that stands for another node's, so that a later request to that URI finds the node. */
export const NODE_PARAMETER = 'node';

/** Headers that are about one hop, which the engine on each hop writes for itself. */
const OF_ONE_HOP: ReadonlySet<string> = new Set([
  'via',
  'route',
  'record-route',
  'from',
  'to',
  'call-id',
  'cseq',
  'rseq',
  'rack',
  'max-forwards',
  'content-length',
  'contact',
  'allow',
  'session-expires',
  'min-se',
]);
const ENGINE_TAGS: ReadonlySet<string> = new Set(['timer', '100rel']);

/** The host and port by which a URI names a node. */
export function placeOf(uri: string): string {
  const { host, port } = parseUri(uri);
  return formatHostPort(host, port);
}

export function withDialog(saved: SavedDialog | undefined): Payload {
  const headers = SipHeaders.of({ [DIALOG_HEADER]: 'yes', 'Content-Type': saved && 'application/json' });
  return { headers, body: saved && Buffer.from(JSON.stringify(saved)) };
}

export function dialogIn({ body }: SipRequest): SavedDialog | undefined {
  try {
    return savedDialogSchema.parse(JSON.parse(body.toString()));
  } catch {
    return undefined;
  }
}

export interface Carried extends Payload {
  readonly headers: SipHeaders;
}

/** The part of a message that crosses unchanged. Nothing that a peer wrote can pass for one of the link's headers. */
export function carried({ headers = new SipHeaders(), body, reason }: Payload): Carried {
  const isTagList = (key: string): boolean => key === 'supported' || key === 'require';
  const kept = new SipHeaders().addAll(
    [...headers].filter(
      ({ key }) => !OF_ONE_HOP.has(key) && !isTagList(key) && !key.startsWith('mcptt-link-'),
    ),
  );
  for (const name of ['Supported', 'Require']) {
    const tags = headers.list(name).filter((tag) => !ENGINE_TAGS.has(tag.toLowerCase()));
    if (tags.length > 0) kept.add(name, tags.join(', '));
  }
  return { headers: kept, body, reason };
}
