/** The lite agent of RFC 8445: it answers connectivity checks, makes none, and is always the controlled side. */
import type { IceCredentials, RemoteMedia } from '../../mcptt/media-description.js';
import type { Endpoint } from '../../runtime/address.js';
import { randomHex } from '../../runtime/random.js';
import { ATTRIBUTE, BINDING, hasIntegrity, readStun, writeStun, xorMappedAddress } from './stun.js';

export type CheckOutcome =
  /** `nomination` is the pair's priority, where the check carries USE-CANDIDATE. */
  | { readonly kind: 'verified'; readonly response: Buffer; readonly nomination: number | undefined }
  | { readonly kind: 'refused'; readonly response?: Buffer }
  | { readonly kind: 'keep-alive' };

const UNDERSTOOD: ReadonlySet<number> = new Set(Object.values(ATTRIBUTE));
/** Attributes from here up may be ignored by an agent that does not know them. */
const FIRST_OPTIONAL = 0x8000;

export function newIceCredentials(): IceCredentials {
  return { ufrag: randomHex(4), password: randomHex(16) };
}

/** A party restarts ICE by changing this (RFC 8445 9). */
export function iceFingerprint({ ice }: RemoteMedia): string | undefined {
  const text = (credentials?: IceCredentials): string =>
    `${credentials?.ufrag ?? ''} ${credentials?.password ?? ''}`;
  return ice && text(ice.speech ?? ice.floor);
}

export function answerCheck(bytes: Buffer, source: Endpoint, local: IceCredentials): CheckOutcome {
  const request = readStun(bytes);
  if (request?.type === BINDING.indication) return { kind: 'keep-alive' };
  if (request?.type !== BINDING.request) return { kind: 'refused' };
  const { attributes, transaction } = request;

  function refuse(
    code: number,
    phrase: string,
    password?: string,
    ...more: [number, Buffer][]
  ): CheckOutcome {
    const error = Buffer.concat([Buffer.of(0, 0, Math.floor(code / 100), code % 100), Buffer.from(phrase)]);
    return {
      kind: 'refused',
      response: writeStun(BINDING.error, transaction, [[ATTRIBUTE.errorCode, error], ...more], password),
    };
  }

  const username = attributes.get(ATTRIBUTE.username)?.toString();
  if (username === undefined || request.signed === undefined) return refuse(400, 'Bad Request');
  if (!username.startsWith(`${local.ufrag}:`) || !hasIntegrity(request, local.password))
    return refuse(401, 'Unauthenticated');
  const unknown = [...attributes.keys()].filter((type) => type < FIRST_OPTIONAL && !UNDERSTOOD.has(type));
  if (unknown.length > 0) {
    const list = Buffer.from(unknown.flatMap((type) => [type >> 8, type & 0xff]));
    return refuse(420, 'Unknown Attribute', local.password, [ATTRIBUTE.unknownAttributes, list]);
  }
  // A full agent must control when its peer is lite (6.1.1).
  if (attributes.has(ATTRIBUTE.iceControlled)) return refuse(487, 'Role Conflict', local.password);
  const priority = attributes.get(ATTRIBUTE.priority);
  const mapped = xorMappedAddress(source, transaction);
  return {
    kind: 'verified',
    response: writeStun(BINDING.success, transaction, [[ATTRIBUTE.xorMappedAddress, mapped]], local.password),
    nomination: attributes.has(ATTRIBUTE.useCandidate)
      ? priority?.length === 4
        ? priority.readUInt32BE()
        : 0
      : undefined,
  };
}
