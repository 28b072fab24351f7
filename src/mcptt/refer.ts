/** A REFER on a pre-established session: it starts or rejoins a call (TS 24.379 10.1.1.2.2.1), or leaves one (6.2.4.2). */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { SipHeaders } from '../sip/headers.js';
import { NO_BODY } from '../sip/message.js';
import { parseNameAddr } from '../sip/name-addr.js';
import { isToken } from '../sip/parameters.js';
import { parseUri, type Uri } from '../sip/uri.js';
import {
  excuseLocations,
  readBodiesAround,
  type Bodies,
  type OtherPart,
  type ReadOptions,
} from './bodies.js';
import { NoCalledParty } from './errors.js';
import { MEDIA_TYPES } from './media-types.js';
import type { InboundProtection, ProtectedBy } from './protection/hop.js';
import type { ListEntry } from './resource-list.js';
import { readIdentity } from './values.js';
import { fold } from './xml/element.js';

export { NoCalledParty } from './errors.js';

export interface CallRefer {
  readonly kind: 'call';
  /** The group, user or session identity, canonical. */
  readonly target: string;
  /** The same as it was written, less its headers and `method`. */
  readonly targetUri: string;
  /** The headers embedded in the target's URI, less the body and those that describe it. */
  readonly headers: SipHeaders;
  /** The embedded body, with any SDP or mcptt-info that stood beside the list. Only a call to several users has a list. */
  readonly bodies: Bodies;
  /** The REFER's own other parts, such as a location. */
  readonly others: readonly OtherPart[];
  readonly protectedBy?: ProtectedBy;
}

export interface LeaveRefer {
  readonly kind: 'leave';
  /** As it was written, less its headers and `method`. */
  readonly sessionIdentity: string;
  readonly protectedBy?: ProtectedBy;
}

export type Refer = CallRefer | LeaveRefer;

/** Every `method` among a URI's parameters. The user part may hold semicolons too. */
function splitMethods({ base }: Uri): { uri: string; methods: string[] } {
  const host = base.indexOf('@') + 1;
  const [place = '', ...parameters] = base.slice(host).split(';');
  const isMethod = (parameter: string): boolean => /^method=/i.test(parameter);
  return {
    uri: [base.slice(0, host) + place, ...parameters.filter((item) => !isMethod(item))].join(';'),
    methods: parameters.filter(isMethod).map((item) => item.slice('method='.length)),
  };
}

function readEmbedded(uris: readonly Uri[], maxHeaders: number): { headers: SipHeaders; body: Buffer } {
  const headers = new SipHeaders();
  let body: Buffer | undefined;
  for (const { name, value, bytes } of uris.flatMap((uri) => uri.headers)) {
    if (name.toLowerCase() === 'body') {
      if (body?.equals(bytes) === false) throw new MalformedInput('the REFER embeds two bodies');
      body = bytes;
      continue;
    }
    if (!isToken(name) || /[^\P{Cc}\t\r\n]/u.test(value)) {
      throw new MalformedInput("a header embedded in the REFER's target is not a header");
    }
    if (headers.size >= maxHeaders) throw new LimitExceeded('headers', maxHeaders);
    // PoC clients put single quotes around the value.
    headers.add(name, value.trim().replace(/^'(.*)'$/s, '$1'));
  }
  return { headers, body: body ?? NO_BODY };
}

function firstEntry({ list }: Bodies): ListEntry {
  const [entry] = list?.entries ?? [];
  if (entry === undefined) throw new NoCalledParty('the REFER has no resource list, or an empty one');
  return entry;
}

/** What is inside a list's entry is covered by the list's signature, and by the entry's encryption. */
function keysInside(entry: ListEntry, keys: InboundProtection): InboundProtection {
  return {
    find: (keyId) => keys.find(keyId),
    requireSignatures: false,
    requireEncryption: keys.requireEncryption && entry.sealed !== true,
    tupleIds: keys.tupleIds,
  };
}

function combine(inner: Bodies, outer: Bodies, target: string): Bodies {
  if (inner.sdp && outer.sdp) throw new MalformedInput(`the REFER has two parts of type ${MEDIA_TYPES.sdp}`);
  const info = inner.info && outer.info ? inner.info.mergedWith(outer.info) : (inner.info ?? outer.info);
  // TS 24.379 11.1.1.2.2.1: these calls list each user that they invite. The first entry's body speaks for all.
  const takesList = info?.sessionType === 'first-to-answer' || info?.sessionType === 'adhoc';
  if (!takesList && (outer.list?.entries.length ?? 0) > 1) {
    throw new NoCalledParty("the REFER's resource list has more than one entry");
  }
  if (!takesList && [inner, outer].some(({ list }) => list?.entries.some(({ uri }) => uri !== target))) {
    throw new NoCalledParty('the REFER lists a party other than its target');
  }
  if ([inner, outer].some(({ pidf, filter, settings }) => pidf ?? filter ?? settings)) {
    throw new MalformedInput('a REFER cannot carry affiliations, a filter or settings');
  }
  fold("the owner of the REFER's keys", inner.protectedBy?.user, outer.protectedBy?.user);
  return {
    sdp: inner.sdp ?? outer.sdp,
    info,
    ...(takesList && { list: inner.list ?? outer.list }),
    others: inner.others,
    protectedBy: outer.protectedBy ?? inner.protectedBy,
  };
}

function referTo(headers: SipHeaders): ReturnType<typeof parseNameAddr> {
  const values = headers.list('refer-to');
  const value = values[0];
  if (value === undefined || values.some((other) => other !== value))
    throw new MalformedInput('a REFER needs exactly one Refer-To');
  return parseNameAddr(value);
}

/** Throws what `readBodies` does, and `NoCalledParty`. */
export function readRefer(headers: SipHeaders, body: Buffer, options: ReadOptions): Refer {
  const address = referTo(headers);
  const faults: Error[] = [];
  const outer = readBodiesAround(faults, headers, body, options);
  // A body has one list at most, so the Content-ID is not needed to find it, and some clients give none.
  const entry = /^cid:/i.test(address.uri) ? firstEntry(outer) : undefined;
  const named = parseUri(entry?.written ?? address.uri);
  const query = entry === undefined ? -1 : address.uri.indexOf('?');
  const carriers = query < 0 ? [named] : [named, parseUri(`sip:cid${address.uri.slice(query)}`)];
  const embedded = readEmbedded(carriers, options.limits.headers);

  const { uri, methods } = splitMethods(named);
  const method = [...methods, ...embedded.headers.all('method'), address.parameters.get('method')]
    .map((written) => written?.toUpperCase())
    .reduce((first, second) => fold("the REFER's method", first, second));
  if (method === 'BYE') return { kind: 'leave', sessionIdentity: uri, protectedBy: outer.protectedBy };
  if (method !== undefined && method !== 'INVITE')
    throw new MalformedInput('a REFER may ask only for INVITE or BYE');

  const target = entry?.uri ?? readIdentity('Refer-To', uri);
  const keys = entry && options.keys ? keysInside(entry, options.keys) : options.keys;
  const inner = readBodiesAround(faults, embedded.headers, embedded.body, { limits: options.limits, keys });
  const bodies = combine(inner, outer, target);
  excuseLocations(faults, bodies.info, options);
  return {
    kind: 'call',
    target,
    targetUri: uri,
    headers: embedded.headers.filter(({ key }) => key !== 'method' && !key.startsWith('content-')),
    bodies,
    others: outer.others,
    protectedBy: bodies.protectedBy,
  };
}
