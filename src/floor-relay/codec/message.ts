/** MCPT floor control (TS 24.380 8.2) and MCPC pre-established session control (8.3) as plain values. */

/** Subtypes without the ack bit. */
export const FLOOR_SUBTYPES = {
  FloorRequest: 0,
  FloorGranted: 1,
  FloorTaken: 2,
  FloorDeny: 3,
  FloorRelease: 4,
  FloorIdle: 5,
  FloorRevoke: 6,
  FloorRevokeRequest: 7,
  FloorQueuePositionRequest: 8,
  FloorQueuePositionInfo: 9,
  FloorAck: 10,
  UnicastMediaFlowControl: 11,
  QueuedFloorRequests: 14,
  FloorReleaseMultiTalker: 15,
} as const;

export const SESSION_SUBTYPES = { Connect: 0, Disconnect: 1, Acknowledge: 2 } as const;

export type FloorType = keyof typeof FLOOR_SUBTYPES;
export type MessageType = FloorType | keyof typeof SESSION_SUBTYPES;
export type App = 'MCPT' | 'MCPC';

export const ACK_BIT = 0x10;

/** The messages whose sender may ask for an acknowledgement. */
export const ACKNOWLEDGEABLE: ReadonlySet<MessageType> = new Set([
  'FloorGranted',
  'FloorTaken',
  'FloorDeny',
  'FloorRelease',
  'FloorIdle',
  'FloorQueuePositionInfo',
  'UnicastMediaFlowControl',
  'QueuedFloorRequests',
  'Connect',
  'Disconnect',
] as const);

/** Floor Indicator bits A to I (8.2.3.15). */
export const INDICATOR = {
  normal: 0x8000,
  broadcast: 0x4000,
  system: 0x2000,
  emergency: 0x1000,
  imminentPeril: 0x0800,
  queueing: 0x0400,
  dualFloor: 0x0200,
  temporaryGroup: 0x0100,
  multiTalker: 0x0080,
} as const;

/** The session type in MCPTT Session Identity. */
export const SESSION_TYPES = { none: 0, private: 1, prearranged: 3, chat: 4 } as const;

/** Type 0 has no value; type 6 has coordinates in the steps of TS 23.032, negative south and west; any other keeps its octets. */
export type Location =
  | { readonly type: 0 }
  | { readonly type: 6; readonly latitude: number; readonly longitude: number }
  | { readonly type: number; readonly hex: string };

export interface FloorValues {
  floorPriority: number;
  duration: number;
  rejectCause: { readonly cause: number; readonly phrase: string };
  queueInfo: { readonly position: number; readonly priority: number };
  grantedPartyId: string;
  permissionToRequest: number;
  userId: string;
  queueSize: number;
  sequenceNumber: number;
  queuedUserId: string;
  source: number;
  trackInfo: {
    readonly queueing: number;
    readonly participantType: string;
    readonly references: readonly number[];
  };
  messageType: { readonly type: number; readonly ackBit: boolean };
  floorIndicator: number;
  ssrc: number;
  grantedUsers: readonly string[];
  ssrcList: readonly number[];
  functionalAlias: string;
  functionalAliases: readonly string[];
  location: Location;
  locations: readonly Location[];
  queuedRequestsPurpose: number;
  queuedUsers: readonly string[];
  responseState: number;
  mediaFlowControl: number;
  revokeRequestUserId: string;
}

export interface SessionValues {
  mediaStreams: { readonly audio: number; readonly control: number };
  sessionIdentity: { readonly sessionType: number; readonly uri: string };
  warningText: string;
  groupIdentity: string;
  answerState: number;
  invitingUser: string;
  reasonCode: number;
  reasonCause: number;
  invitedUser: string;
  /** In hex. */
  pckIMessage: string;
}

export type FieldValues = FloorValues & SessionValues;
export type FieldName = keyof FieldValues;

/** A field that could not be read, with its value octets in hex. A malformed one is never written. */
export interface OpaqueField {
  readonly id: number;
  readonly name: 'unknown' | 'malformed';
  readonly value: string;
}

export type KnownField = {
  [Name in FieldName]: { readonly name: Name; readonly value: FieldValues[Name] };
}[FieldName];

export type Field = KnownField | OpaqueField;

/** `id` is the current ID. `wireId` is there when an ID of V13.0.2 was on the wire. */
export type DecodedField = Field & { readonly id: number; readonly wireId?: number };

/** All that the encoder needs. */
export interface Message {
  readonly type: MessageType;
  readonly ackRequired: boolean;
  readonly ssrc: number;
  readonly fields: readonly Field[];
}

export interface DecodedMessage extends Message {
  readonly app: App;
  /** All five bits. */
  readonly subtype: number;
  readonly fields: readonly DecodedField[];
}

export function isFloorType(type: MessageType): type is FloorType {
  return type in FLOOR_SUBTYPES;
}

/** Where a field is repeated, the first counts. */
export function fieldValue<Name extends FieldName>(
  message: Pick<Message, 'fields'>,
  name: Name,
): FieldValues[Name] | undefined {
  for (const field of message.fields) if (field.name === name) return field.value as FieldValues[Name];
  return undefined;
}
