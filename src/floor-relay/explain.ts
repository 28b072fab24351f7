/** A floor packet, and what the gateway would make of it, for the `decode` command. */
import { printable } from '../config/faults.js';
import { didYouMean } from '../config/nearest.js';
import type { Dialect } from '../dialect/dialect.js';
import type { Urgency } from '../mcptt/call.js';
import { UsageError } from '../runtime/errors.js';
import {
  decodeDatagram,
  describeMessage,
  type DatagramError,
  type DecodedField,
  type DecodedMessage,
  type Ignored,
  type MessageType,
} from './codec/index.js';
import { wireFormatOf } from './translate/rules.js';
import type { Crossing } from './translate/stage.js';
import { compose, translate, type Translated } from './translate/translate.js';

export interface DecodeOptions {
  readonly from: string;
  readonly to?: string;
  readonly call: Urgency | 'broadcast';
  readonly queueing: boolean;
}

interface Packet {
  readonly hex: string;
  readonly messages: readonly DecodedMessage[];
}

export interface Explanation {
  readonly messages: readonly DecodedMessage[];
  readonly ignored: readonly Ignored[];
  readonly translation?: {
    readonly from: string;
    readonly to: string;
    readonly changes: Translated['changes'];
    readonly sent: readonly Packet[];
    /** What the gateway sends back to the sender. */
    readonly replies: readonly Packet[];
  };
}

const FAULTS: Readonly<Record<DatagramError | Ignored, string>> = {
  length: 'its RTCP lengths do not add up to its size. It may be cut short, or encrypted as SRTCP',
  version: 'it is not RTCP version 2. Give the UDP payload alone, without the IP and UDP headers',
  padding: 'its RTCP padding count is 0, or reaches into the header',
  'not-app': 'it is RTCP, but not an APP packet',
  'unknown-name': 'its name is neither MCPT nor MCPC',
  'unknown-subtype': 'its subtype is unassigned, or asks for an ack where none is allowed',
  'field-overrun':
    'a field runs past its end. If the sender writes a bare SSRC, name its dialect with --from',
  'missing-mandatory': 'it lacks its mandatory field',
};

const FROM_CLIENTS: ReadonlySet<MessageType> = new Set([
  'FloorRequest',
  'FloorRelease',
  'FloorQueuePositionRequest',
  'FloorRevokeRequest',
  'UnicastMediaFlowControl',
] as const);

/** Takes hex as Wireshark and debuggers copy it. */
export function readHex(text: string): Buffer {
  const digits = text.replace(/\b0x|\\x|[\s:,-]/gi, '');
  const stray = /[^\da-f]/iu.exec(digits);
  if (stray) throw new UsageError(`expected hex digits, found "${printable(stray[0])}"`);
  if (digits === '' || digits.length % 2 !== 0)
    throw new UsageError(`expected two hex digits for each octet, found ${digits.length} digits`);
  return Buffer.from(digits, 'hex');
}

function named(dialects: ReadonlyMap<string, Dialect>, name: string): Dialect {
  const dialect = dialects.get(name);
  if (dialect) return dialect;
  const hint = didYouMean(name, dialects.keys()) || `; there are ${[...dialects.keys()].join(', ')}`;
  throw new UsageError(printable(`there is no dialect "${name}"${hint}`));
}

/** Reads the packets back, so that what is shown is what is on the wire. */
function packets({ departures }: Translated, sender: Dialect, receiver: Dialect): Packet[] {
  return departures.map(({ bytes }) => {
    const decoded = decodeDatagram(bytes, wireFormatOf((receiver.floor.translate ? receiver : sender).floor));
    return { hex: bytes.toString('hex'), messages: 'error' in decoded ? [] : decoded.messages };
  });
}

/** Throws `UsageError` for a datagram that the gateway would refuse whole. */
export function explainPacket(
  bytes: Buffer,
  dialects: ReadonlyMap<string, Dialect>,
  options: DecodeOptions,
): Explanation {
  const from = named(dialects, options.from);
  const to = options.to === undefined ? undefined : named(dialects, options.to);
  const decoded = decodeDatagram(bytes, wireFormatOf(from.floor));
  if ('error' in decoded)
    throw new UsageError(`the packet is refused (${decoded.error}): ${FAULTS[decoded.error]}`);
  const messages = decoded.messages.filter(({ app }) => app === 'MCPT');
  const [first] = messages;
  if (to === undefined) return decoded;

  const upward = first !== undefined && FROM_CLIENTS.has(first.type);
  const { call, queueing } = options;
  const crossing: Crossing = {
    toward: upward ? 'server' : 'client',
    from: { dialect: from, queueing: true, ssrc: first?.ssrc ?? 0 },
    to: { dialect: to, queueing, ssrc: 0 },
    callType: {
      session: 'prearranged',
      urgency: call === 'broadcast' ? 'normal' : call,
      broadcast: call === 'broadcast',
    },
    rights: {
      listenOnly: false,
      hideTalker: false,
      stripLocation: false,
      emergency: true,
      imminentPeril: true,
    },
    history: {},
  };
  const back: Crossing = {
    ...crossing,
    toward: upward ? 'client' : 'server',
    from: crossing.to,
    to: crossing.from,
  };
  const whole = decoded.ignored.length === 0 && messages.length === decoded.messages.length;
  const result = translate({ bytes, messages, whole }, crossing);
  const replies = result.replies.flatMap((draft) => packets(compose(draft, back), from, from));
  return {
    ...decoded,
    translation: {
      from: from.name,
      to: to.name,
      changes: result.changes,
      sent: packets(result, from, to),
      replies,
    },
  };
}

function messageLines(message: DecodedMessage): string[] {
  const { title, ackRequired, ssrc, fields } = describeMessage(message);
  const width = Math.max(...fields.map((field) => field.title.length));
  const wireId = (field?: DecodedField): string => String(field?.wireId ?? field?.id).padStart(5);
  return [
    `${title} (${message.app}, subtype ${message.subtype}${ackRequired ? ', ack wanted' : ''}), SSRC ${ssrc}`,
    ...fields.map(
      (field, index) => `${wireId(message.fields[index])}  ${field.title.padEnd(width)}  ${field.text}`,
    ),
  ];
}

function packetLines(heading: string, shown: readonly Packet[]): string[] {
  return shown.flatMap(({ hex, messages }) => ['', `${heading}: ${hex}`, ...messages.flatMap(messageLines)]);
}

export function formatExplanation({ messages, ignored, translation }: Explanation): string {
  const lines = [
    ...messages.flatMap(messageLines),
    ...ignored.map((reason) => `A packet is skipped (${reason}): ${FAULTS[reason]}`),
  ];
  if (translation === undefined) return lines.join('\n');
  const { from, to, changes, sent, replies } = translation;
  lines.push('', printable(`From ${from} to ${to}:${changes.length === 0 ? ' no change' : ''}`));
  for (const change of changes) {
    const both = change.from !== undefined && change.to !== undefined;
    const edit = both
      ? `${change.from} -> ${change.to}`
      : change.to === undefined
        ? `removed ${change.from ?? ''}`
        : `added ${change.to}`;
    lines.push(
      printable(
        `  ${change.what}: ${edit}  [${change.dialect}: ${change.entry}]${change.urgencyLost ? '  URGENCY LOST' : ''}`,
      ),
    );
  }
  if (messages.some(({ app }) => app === 'MCPC')) lines.push('  MCPC never crosses the gateway.');
  return [...lines, ...packetLines('Sent on', sent), ...packetLines('Sent back', replies)].join('\n');
}
