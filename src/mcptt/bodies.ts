/** A message's body, read once into typed forms. What is sent on is built from these, so it is what was judged. */
import type { LimitsConfig } from '../config/sections/limits.js';
import { MalformedInput } from '../runtime/errors.js';
import type { SipHeaders } from '../sip/headers.js';
import type { BodyPart } from '../sip/multipart.js';
import { readAffiliations, type Affiliations } from './affiliations.js';
import { isAboutAliases, readAliases, type Aliases } from './aliases.js';
import { classifyParts, isLocationObject, locationFault, type ClassifiedPart } from './classify.js';
import { readFilter, type AffiliationFilter } from './filter.js';
import { readInfo, type McpttInfo } from './info.js';
import { MEDIA_TYPES } from './media-types.js';
import { decrypt } from './protection/confidentiality.js';
import { KeysInUse, ProtectionFailure, type InboundProtection, type ProtectedBy } from './protection/hop.js';
import { verifySignatures } from './protection/signatures.js';
import { readResourceList, type ResourceList } from './resource-list.js';
import { parseSdp, type Sdp } from './sdp.js';
import { readSettings, type PocSettings } from './settings.js';
import { descendants, type XmlElement } from './xml/element.js';
import { writeXml } from './xml/write.js';

export { UnsupportedBody } from './errors.js';

/** A part that crosses unjudged. Its bytes are as they came, unless something in them had to be decrypted. */
export interface OtherPart extends BodyPart {
  /** If it is XML: the document in clear, which remembers what to encrypt for the next hop. */
  readonly document?: XmlElement;
  /** A procedure has read it and put all that it names to the policy, so it is no unknown part. */
  readonly judged?: boolean;
}

export interface Bodies {
  readonly sdp?: Sdp;
  readonly info?: McpttInfo;
  readonly list?: ResourceList;
  readonly pidf?: Affiliations;
  /** A pidf part is either this or `pidf`. */
  readonly aliases?: Aliases;
  readonly filter?: AffiliationFilter;
  readonly settings?: PocSettings;
  readonly others: readonly OtherPart[];
  /** Present if anything was signed or encrypted. */
  readonly protectedBy?: ProtectedBy;
}

export type OutgoingBodies = Partial<Omit<Bodies, 'protectedBy'>>;

export interface ReadOptions {
  readonly limits: LimitsConfig;
  readonly keys?: InboundProtection;
  /** Go on without a location that cannot be read, even if the message is not urgent. */
  readonly dropsBadLocation?: boolean;
  /** Told why, for each location that is left out. */
  readonly onDroppedLocation?: (why: string) => void;
}

export const NO_BODIES: Bodies = { others: [] };

/** For documents that are no list. Any of their elements may need its own encryption or declaration on the way out. */
const MOST_ELEMENTS = 1000;

/** Once anything is signed, or must be, no XML part may go without: it could have been added on the way. */
function verify(parts: readonly ClassifiedPart[], keys: KeysInUse): void {
  const [signatures, second] = parts.filter(({ kind }) => kind === 'signatures');
  if (signatures === undefined && keys.protection?.requireSignatures !== true) return;
  if (second !== undefined) throw new ProtectionFailure(139, 'the body has two parts with signatures');
  const rest = parts.filter((part) => part !== signatures);
  const covered = signatures?.document && verifySignatures(signatures.document, rest, keys);
  const unsigned = rest.find((part) => part.document !== undefined && covered?.has(part) !== true);
  if (unsigned !== undefined) {
    const type = unsigned.kind === undefined ? 'an XML' : `the ${MEDIA_TYPES[unsigned.kind]}`;
    throw new ProtectionFailure(139, `${type} part is not signed`);
  }
}

function otherPart({ part, kind, document }: ClassifiedPart, clear: XmlElement | undefined): OtherPart {
  const type = kind === undefined ? part.type : MEDIA_TYPES[kind];
  if (clear === undefined) return part;
  if (clear === document && type === part.type) return { ...part, document };
  const headers = part.headers.clone().delete('content-type');
  return { type, headers, body: Buffer.from(writeXml(clear)), document: clear };
}

function inClear(
  { kind, document }: ClassifiedPart,
  keys: KeysInUse,
  limits: LimitsConfig,
): XmlElement | undefined {
  const clear = document && decrypt(document, keys, limits['xml-depth']);
  if (clear && (kind === 'info' || kind === 'location') && descendants(clear).length > MOST_ELEMENTS) {
    throw new MalformedInput(`the ${MEDIA_TYPES[kind]} part has over ${MOST_ELEMENTS} elements`);
  }
  return clear;
}

/** As `readBodies`, but it leaves out each location that cannot be read, and adds the cause to `faults`. */
export function readBodiesAround(
  faults: Error[],
  headers: SipHeaders,
  body: Buffer,
  { limits, keys }: ReadOptions,
): Bodies {
  if (body.length === 0) return NO_BODIES;
  const parts = classifyParts(headers, body, limits);
  const inUse = new KeysInUse(keys);
  verify(parts, inUse);

  const others: OtherPart[] = [];
  const bodies: { -readonly [K in keyof Bodies]: Bodies[K] } = { others };
  const most = limits['list-entries'];
  for (const classified of parts) {
    const { kind, part, document, fault } = classified;
    if (fault) faults.push(fault);
    if (fault || kind === 'signatures') continue;
    if (kind !== undefined && (kind in bodies || (kind === 'pidf' && 'aliases' in bodies))) {
      throw new MalformedInput(`the body has two parts of type ${MEDIA_TYPES[kind]}`);
    }
    let clear: XmlElement | undefined;
    try {
      clear = inClear(classified, inUse, limits);
    } catch (error) {
      faults.push(locationFault(part, error));
      continue;
    }
    if (kind === 'sdp') bodies.sdp = parseSdp(part.body);
    else if (clear && kind === 'info') bodies.info = readInfo(clear);
    else if (clear && kind === 'list') bodies.list = readResourceList(clear, most);
    else if (clear && kind === 'pidf' && isAboutAliases(clear)) bodies.aliases = readAliases(clear, most);
    else if (clear && kind === 'pidf') bodies.pidf = readAffiliations(clear, most);
    else if (clear && kind === 'filter') bodies.filter = readFilter(clear, most);
    else if (clear && kind === 'settings') bodies.settings = readSettings(clear, most);
    else if (clear && clear !== document && part.type === MEDIA_TYPES.pidf && !isLocationObject(clear)) {
      throw new MalformedInput('a location object holds affiliations');
    } else others.push(otherPart(classified, clear));
  }
  if (inUse.protectedBy !== undefined) bodies.protectedBy = inUse.protectedBy;
  return bodies;
}

/** An emergency matters more than its position, so only a message that is not urgent is refused for `faults`. */
export function excuseLocations(
  faults: readonly Error[],
  info: McpttInfo | undefined,
  options: ReadOptions,
): void {
  for (const fault of faults) {
    const isUrgent =
      info !== undefined && (info.urgency !== 'normal' || info.alert === true || info.adhocAlert === true);
    if (!isUrgent && options.dropsBadLocation !== true) throw fault;
    options.onDroppedLocation?.(fault.message);
  }
}

/**
 * Verifies, decrypts and reads every part. Throws `MalformedInput`, `LimitExceeded`, `UnsupportedBody` or
 * `ProtectionFailure`.
 */
export function readBodies(headers: SipHeaders, body: Buffer, options: ReadOptions): Bodies {
  const faults: Error[] = [];
  const bodies = readBodiesAround(faults, headers, body, options);
  excuseLocations(faults, bodies.info, options);
  return bodies;
}
