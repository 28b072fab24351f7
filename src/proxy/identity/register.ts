/** Service authorisation by REGISTER (TS 24.379 7.3.2), from an IMS core or from the client itself. */
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { readParts } from '../../sip/multipart.js';
import { formatNameAddr, parseNameAddr } from '../../sip/name-addr.js';
import { parseMessage } from '../../sip/parser.js';
import type { UserRecord } from '../../store/records.js';
import { DEFAULT_EXPIRES, readExpires } from '../expires.js';
import type { Inbound } from '../inbound.js';
import type { Services } from '../services.js';
import { changeUser } from '../records/user-record.js';
import { addressOfRecord } from './authenticator.js';
import type { Presented } from './authoriser.js';
import type { IdentityParts } from './parts.js';

/** A multipart delimiter takes the line break before it, which the nested message may have counted as its own. */
const LINE_BREAKS = Buffer.from('\r\n\r\n');

/** The client's own REGISTER, which an S-CSCF nests beside its response to it (TS 24.229 5.4.1.7A). */
function nestedRegister({ config }: Services, { headers, body }: SipRequest): SipRequest | undefined {
  for (const part of readParts(headers, body, config.limits)) {
    if (part.type !== MEDIA_TYPES.sip) continue;
    const nested = parseMessage(Buffer.concat([part.body, LINE_BREAKS]), config.limits);
    if (nested.kind === 'request' && nested.method === 'REGISTER') return nested;
  }
  return undefined;
}

/**
 * Brings the bindings at an identity into line with its registration, which lasts until `expires` or has ended.
 * Gives a sentence on what was done.
 */
export async function followRegistration(
  { services, store, authoriser, bindings }: IdentityParts,
  inbound: Inbound,
  registration: { readonly sip: string; readonly presented: Presented; readonly expires: number | undefined },
): Promise<string> {
  const { sip, presented, expires } = registration;
  const user = presented.proven ?? bindings.holder(inbound.party.peer, sip);
  if (user === undefined) return `${sip} is bound to no user, and showed no access token`;
  authoriser.admit(inbound, user, presented);
  if (expires === undefined) {
    await authoriser.logOff(user, sip, presented.client);
    return 'the client is no longer registered';
  }

  const client = presented.client ?? sip;
  const held = store.users.get(user)?.bindings.find((binding) => binding.client === client);
  const byPolicy =
    services.policy.current.userBySip(sip)?.id === user && (held?.via ?? 'policy') === 'policy';
  if (presented.proven !== undefined || (byPolicy && presented.client !== undefined)) {
    await authoriser.bind(inbound, user, presented, () =>
      presented.proven === undefined
        ? { client, sip, via: 'policy', expires: Math.max(expires, held?.expires ?? 0) }
        : { client, sip, via: 'register', expires, etag: undefined },
    );
    return 'the client is authorised';
  }

  if (presented.upload && held?.sip === sip) await authoriser.bind(inbound, user, presented, () => held);
  // A client need not show its token again each time that it refreshes its registration.
  const extend = (record: UserRecord): UserRecord => {
    const next = record.bindings.map((binding) =>
      binding.sip === sip && binding.via !== 'publish' && binding.expires < expires
        ? { ...binding, expires }
        : binding,
    );
    return next.some((binding, at) => binding !== record.bindings[at])
      ? { ...record, bindings: next }
      : record;
  };
  if (store.users.get(user)) await store.users.update(user, changeUser(extend));
  return 'the registration was noted';
}

export async function thirdPartyRegister(parts: IdentityParts, inbound: Inbound): Promise<void> {
  const { services, authoriser } = parts;
  const { message, activity } = inbound;
  const sip = addressOfRecord(message);
  const [first] = message.headers.list('Contact');
  const contact = first === undefined || first === '*' ? undefined : parseNameAddr(first);
  const seconds =
    readExpires(contact?.parameters.get('expires') ?? message.headers.get('Expires')) ?? DEFAULT_EXPIRES;

  const presented = await authoriser.read(inbound, nestedRegister(services, message) ?? message, {
    identities: [sip],
    leaving: seconds === 0,
  });
  const expires = seconds === 0 ? undefined : Math.floor(services.clock.now()) + seconds * 1000;
  const cause = await followRegistration(parts, inbound, { sip, presented, expires });
  const granted =
    contact && seconds > 0 && formatNameAddr({ uri: contact.uri, parameters: { expires: String(seconds) } });
  inbound.respond(200, {
    headers: SipHeaders.of({ Contact: granted || undefined, Expires: String(seconds) }),
  });
  activity.end({ outcome: 'completed', cause, status: 200 });
}
