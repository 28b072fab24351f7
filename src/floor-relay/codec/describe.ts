/** Messages in the specification's words, for people. */
import { printable } from '../../config/faults.js';
import { typeOfSubtype } from './decode.js';
import { FIELDS } from './fields.js';
import { INDICATOR, type Field, type Location, type Message, type MessageType } from './message.js';

type Meanings = Readonly<Record<number, string>>;

const DENY_CAUSES: Meanings = {
  1: 'another client has the floor',
  2: 'server error',
  3: 'only one participant',
  4: 'retry-after has not expired',
  5: 'receive only',
  6: 'no resources',
  7: 'queue full',
  255: 'other reason',
};
const REVOKE_CAUSES: Meanings = {
  1: 'only one client left',
  2: 'talked too long',
  3: 'no permission to send',
  4: 'pre-empted',
  6: 'no resources',
  7: 'revoked by another client',
  255: 'other reason',
};
const KEY_FAULTS = ['MIKEY authentication failed', 'integrity check failed', 'decryption failed'];
const NUMBER_MEANINGS: Partial<Record<Field['name'], Meanings>> = {
  permissionToRequest: ['not permitted', 'permitted'],
  source: ['floor participant', 'participating function', 'controlling function', 'non-controlling function'],
  queuedRequestsPurpose: ['cancel request', 'cancel result', 'cancel notification'],
  mediaFlowControl: { 0: 'stop', 0x8000: 'resume' },
  answerState: ['unconfirmed', 'confirmed'],
  reasonCode: ['accepted', 'busy', 'not accepted', ...KEY_FAULTS],
  reasonCause: [
    'busy',
    ...KEY_FAULTS,
    'inactivity',
    'one or no participants',
    'too few affiliated members',
    'group call timer expired',
    'private call time limit',
    'bearer lost, call ended',
    'bearer lost, call continues',
  ],
};
const QUEUE_POSITIONS: Meanings = { 254: 'not queued', 255: 'undisclosed' };
const SESSION_TYPES: Meanings = { 0: 'no session type', 1: 'private', 3: 'prearranged', 4: 'chat' };
const LOCATION_TYPES: Meanings = {
  1: 'ECGI',
  2: 'tracking area',
  3: 'PLMN',
  4: 'MBMS service area',
  5: 'MBSFN area',
  7: 'altitude',
};

export interface FieldDescription {
  readonly id: number;
  readonly title: string;
  /** One line, with no control characters. It still needs escaping for HTML. */
  readonly text: string;
}

export interface MessageDescription {
  /** Such as `Floor Taken`. */
  readonly title: string;
  readonly ackRequired: boolean;
  /** The header SSRC in hex. */
  readonly ssrc: string;
  readonly fields: readonly FieldDescription[];
}

function words(camelCase: string): string {
  return camelCase.replace(/(?<=[a-z])(?=[A-Z])/g, ' ');
}

/** `FloorTaken` gives `Floor Taken`. */
export function messageTitle(type: MessageType): string {
  return words(type);
}

export function formatSsrc(ssrc: number): string {
  return `0x${ssrc.toString(16).padStart(8, '0')}`;
}

/** The bits that are set, such as `D emergency`. */
export function indicatorBits(indicator: number): string[] {
  return Object.entries(INDICATOR).flatMap(([name, mask], index) =>
    (indicator & mask) === 0 ? [] : [`${'ABCDEFGHI'.charAt(index)} ${words(name).toLowerCase()}`],
  );
}

function meaning(value: number, meanings: Meanings | undefined): string {
  const known = meanings?.[value];
  return known === undefined ? String(value) : `${value} (${known})`;
}

/** Degrees are scaled as in TS 23.032 6.1. */
function describeLocation(location: Location): string {
  if ('hex' in location) return `${LOCATION_TYPES[location.type] ?? `type ${location.type}`} ${location.hex}`;
  if (location.type === 0) return 'not provided';
  const latitude = ((location.latitude * 90) / 2 ** 23).toFixed(5);
  return `latitude ${latitude}, longitude ${((location.longitude * 360) / 2 ** 24).toFixed(5)}`;
}

function describeValue(field: Field, type: MessageType): string {
  switch (field.name) {
    case 'duration':
      return `${field.value} s`;
    case 'rejectCause': {
      const cause = meaning(field.value.cause, type === 'FloorRevoke' ? REVOKE_CAUSES : DENY_CAUSES);
      return field.value.phrase === '' ? cause : `${cause} "${field.value.phrase}"`;
    }
    case 'queueInfo':
      return `position ${meaning(field.value.position, QUEUE_POSITIONS)}, priority ${field.value.priority}`;
    case 'trackInfo': {
      const { queueing, participantType, references } = field.value;
      return `queueing ${queueing}, type "${participantType}", references [${references.join(', ')}]`;
    }
    case 'messageType': {
      const acknowledged = typeOfSubtype('MCPT', field.value.type);
      const title = acknowledged === undefined ? 'unassigned' : messageTitle(acknowledged);
      return `${field.value.type} (${title})${field.value.ackBit ? ', with the ack bit' : ''}`;
    }
    case 'floorIndicator':
      return `0x${field.value.toString(16).padStart(4, '0')} (${indicatorBits(field.value).join(', ') || 'no bits'})`;
    case 'ssrc':
      return formatSsrc(field.value);
    case 'ssrcList':
      return field.value.map(formatSsrc).join(', ');
    case 'grantedUsers':
    case 'functionalAliases':
    case 'queuedUsers':
      return field.value.join(', ');
    case 'location':
      return describeLocation(field.value);
    case 'locations':
      return field.value.map(describeLocation).join('; ');
    case 'mediaStreams':
      return `audio on line ${field.value.audio}, control on line ${field.value.control}`;
    case 'sessionIdentity':
      return `${field.value.uri}, type ${meaning(field.value.sessionType, SESSION_TYPES)}`;
    case 'pckIMessage':
      return `${field.value.length / 2} octets`;
    default:
      return typeof field.value === 'number'
        ? meaning(field.value, NUMBER_MEANINGS[field.name])
        : field.value;
  }
}

/**
 * A cause means one thing in Floor Deny and another in Floor Revoke, so the message's type is needed. The text often
 * goes to a log, so it gives a position only if asked to.
 */
export function describeField(field: Field, type: MessageType, withPosition = false): FieldDescription {
  const isWithheld = !withPosition && (field.name === 'location' || field.name === 'locations');
  const text = printable(isWithheld ? 'REDACTED' : describeValue(field, type)).replace(/\p{Cs}/gu, '\ufffd');
  switch (field.name) {
    case 'unknown':
      return { id: field.id, title: `Unknown field ${field.id}`, text };
    case 'malformed':
      return { id: field.id, title: `Malformed field ${field.id}`, text };
    default:
      return { id: FIELDS[field.name].id, title: FIELDS[field.name].title, text };
  }
}

export function describeMessage(message: Message, { withPositions = true } = {}): MessageDescription {
  return {
    title: messageTitle(message.type),
    ackRequired: message.ackRequired,
    ssrc: formatSsrc(message.ssrc),
    fields: message.fields.map((field) => describeField(field, message.type, withPositions)),
  };
}
