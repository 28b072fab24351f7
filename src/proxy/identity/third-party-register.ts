/** The REGISTER by which an IMS core reports a client's registration (TS 24.229 5.4.1.7, 5.7.1.1). */
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { LimitExceeded, MalformedInput } from '../../runtime/errors.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipMessage, type SipRequest } from '../../sip/message.js';
import { readParts } from '../../sip/multipart.js';
import { formatNameAddr, parseNameAddr } from '../../sip/name-addr.js';
import { parseMessage } from '../../sip/parser.js';
import { canonicalUri } from '../../sip/uri.js';
import type { RegistrationSet } from '../../store/records.js';
import { DEFAULT_EXPIRES, readExpires } from '../expires.js';
import type { Inbound } from '../inbound.js';
import { attempt } from '../records/attempt.js';
import type { Services } from '../services.js';
import { addressOfRecord } from './authenticator.js';
import type { Presented } from './authoriser.js';
import type { IdentityParts } from './parts.js';
import { notifiesOfRegistrations } from './reg-events.js';
import { contactKey } from './reginfo.js';
import { followRegistration } from './register.js';

/** A multipart delimiter takes the line break before it, which the nested message may have counted as its own. */
const LINE_BREAKS = Buffer.from('\r\n\r\n');

interface Report {
  readonly sip: string;
  /** Empty if the core does not say. */
  readonly associated: readonly string[];
  /** The client's own Contact. */
  readonly contact?: string;
  readonly presented: Presented;
}

/** The client's own REGISTER and the core's response to it, which an S-CSCF nests (TS 24.229 5.4.1.7A). */
function nestedMessages({ config }: Services, { headers, body }: SipRequest): SipMessage[] {
  return readParts(headers, body, config.limits)
    .filter(({ type }) => type === MEDIA_TYPES.sip)
    .map((part) => parseMessage(Buffer.concat([part.body, LINE_BREAKS]), config.limits));
}

/** One that cannot be read must not cost the user the registration. */
function readable(values: readonly string[], read: (uri: string) => string): string[] {
  return values.flatMap((value) => {
    try {
      return read(parseNameAddr(value).uri);
    } catch (error) {
      if (error instanceof MalformedInput) return [];
      throw error;
    }
  });
}

/** The client's own REGISTER is never asked: a client could name anyone's identity there. */
function associatedIdentities(
  { config }: Services,
  message: SipRequest,
  nested: readonly SipMessage[],
): string[] {
  const fromCore = [message, ...nested.filter((inner) => inner.kind === 'response' && isSuccess(inner))];
  const values = fromCore.flatMap(({ headers }) => headers.list('P-Associated-URI'));
  const most = config.limits['list-entries'];
  if (values.length > most) throw new LimitExceeded('list-entries', most);
  return readable(values, canonicalUri);
}

async function registered(
  parts: IdentityParts,
  inbound: Inbound,
  report: Report,
  expires: number,
): Promise<string> {
  const { services, store, sets } = parts;
  const { sip, associated, contact, presented } = report;
  const { peer } = inbound.party;
  const { client } = presented;
  const change = (held: RegistrationSet | undefined): RegistrationSet | undefined => {
    const identities = [
      ...new Set([sip, ...(associated.length > 0 ? associated : (held?.identities ?? []))]),
    ];
    if (identities.length === 1 && !notifiesOfRegistrations(peer)) return undefined;
    const others = held?.clients.filter((other) => other.client !== client) ?? [];
    const own = client === undefined || contact === undefined ? [] : [{ client, contact }];
    return {
      peer: peer.name,
      identities,
      clients: [...others, ...own].slice(-services.config.limits['clients-per-user']),
      node: held && store.nodes.has(held.node) ? held.node : store.node,
      expires: Math.max(expires, held?.expires ?? 0),
    };
  };
  const key = sets.keyOf(peer, [sip, ...associated]);
  if (change(store.registrationSets.get(key)) !== store.registrationSets.get(key)) {
    await attempt(store.registrationSets.update(key, change), services.emit);
  }
  return followRegistration(parts, inbound, { sip: sets.widen(peer, [sip])[0], presented, expires });
}

async function deregistered(
  parts: IdentityParts,
  inbound: Inbound,
  { sip, presented }: Report,
): Promise<string> {
  const { services, store, sets, bindings } = parts;
  const { peer } = inbound.party;
  const bound = sets.membersWith(peer, sip).filter((member) => bindings.holder(peer, member) !== undefined);
  let cause = '';
  for (const member of bound.length > 0 ? bound : [sip]) {
    cause = await followRegistration(parts, inbound, { sip: member, presented, expires: undefined });
  }
  const leave = (held: RegistrationSet | undefined): RegistrationSet | undefined => {
    const clients = held?.clients.filter(({ client }) => client !== (presented.client ?? client)) ?? [];
    return held && clients.length > 0 ? { ...held, clients } : undefined;
  };
  const key = sets.keyOf(peer, [sip]);
  if (store.registrationSets.get(key))
    await attempt(store.registrationSets.update(key, leave), services.emit);
  return cause;
}

export async function thirdPartyRegister(parts: IdentityParts, inbound: Inbound): Promise<void> {
  const { services, authoriser } = parts;
  const { message, activity } = inbound;
  const sip = addressOfRecord(message);
  const [first] = message.headers.list('Contact');
  const contact = first === undefined || first === '*' ? undefined : parseNameAddr(first);
  const seconds =
    readExpires(contact?.parameters.get('expires') ?? message.headers.get('Expires')) ?? DEFAULT_EXPIRES;

  const nested = nestedMessages(services, message);
  const own = nested.find((inner) => inner.kind === 'request' && inner.method === 'REGISTER');
  const associated = associatedIdentities(services, message, nested);
  const identities = [...new Set([sip, ...associated])];
  const presented = await authoriser.read(inbound, own ?? message, { identities, leaving: seconds === 0 });
  const [ownContact] = readable(own?.headers.list('Contact') ?? [], contactKey);
  const report = { sip, associated, contact: ownContact, presented };
  const cause = await (seconds === 0
    ? deregistered(parts, inbound, report)
    : registered(parts, inbound, report, Math.floor(services.clock.now()) + seconds * 1000));

  const granted =
    contact && seconds > 0 && formatNameAddr({ uri: contact.uri, parameters: { expires: String(seconds) } });
  inbound.respond(200, {
    headers: SipHeaders.of({ Contact: granted || undefined, Expires: String(seconds) }),
  });
  activity.end({ outcome: 'completed', cause, status: 200 });
}
