/**
 * A dialog's state in little memory, for while it is idle. A node holds a subscription for each affiliation, and all
 * those to one server differ only in their identifiers and sequence numbers. The rest is kept once.
 */
import { formatHop } from '../../runtime/address.js';
import { interned } from '../../runtime/compact.js';
import type { DialogId } from '../engine.js';
import type { Flow } from './transport/flow.js';
import { UdpFlow } from './transport/udp-socket.js';

export interface DialogFields {
  readonly id: DialogId;
  /** The From and To of our requests. */
  readonly from: string;
  readonly to: string;
  readonly routes: readonly string[];
  readonly flow: Flow;
  readonly target: string;
  readonly sequence: number;
  readonly remoteSequence?: number;
  readonly behindNat?: boolean;
}

/** In `from` and `to`, a line break stands for the tag. No header's value has one. */
type Common = Omit<DialogFields, 'id' | 'sequence' | 'remoteSequence'>;

export interface PackedDialog {
  readonly common: Common;
  /** The Call-ID, the two tags and the two sequence numbers, a line each. */
  readonly own: string;
}

/** The last few, by their text. Forgetting one only costs another copy. */
const recent = new Map<string, WeakRef<Common>>();
const MOST_RECENT = 256;

/** Each datagram has a flow of its own, but any two on one socket to one hop are alike. */
function areAlike(a: Flow, b: Flow): boolean {
  return a === b || (a instanceof UdpFlow && b instanceof UdpFlow && a.socket === b.socket);
}

function shared(common: Common): Common {
  const { from, to, routes, target, flow, behindNat } = common;
  const key = [from, to, target, formatHop(flow.hop), behindNat, ...routes].join('\r');
  const known = recent.get(key)?.deref();
  if (known && areAlike(known.flow, flow)) return known;
  if (recent.size >= MOST_RECENT) recent.clear();
  const made = { from: interned(from), to: interned(to), routes, target, flow, behindNat };
  recent.set(key, new WeakRef(made));
  return made;
}

export function packDialog({ id, sequence, remoteSequence = -1, ...common }: DialogFields): PackedDialog {
  const [from, to] = [common.from.replaceAll(id.localTag, '\n'), common.to.replaceAll(id.remoteTag, '\n')];
  return {
    common: shared({ ...common, from, to }),
    own: [id.callId, id.localTag, id.remoteTag, sequence, remoteSequence].join('\n'),
  };
}

export function unpackDialog({ common, own }: PackedDialog): DialogFields {
  const [callId = '', localTag = '', remoteTag = '', sequence, remoteSequence] = own.split('\n');
  return {
    ...common,
    id: { callId, localTag, remoteTag },
    from: common.from.split('\n').join(localTag),
    to: common.to.split('\n').join(remoteTag),
    sequence: Number(sequence),
    remoteSequence: Number(remoteSequence),
  };
}
