/** The registrar (RFC 3261 10.3) for clients that have no IMS core in front of them. */
import type { DigestConfig } from '../../config/sections/authorisation.js';
import type { Hop } from '../../runtime/address.js';
import { LimitExceeded, MalformedInput } from '../../runtime/errors.js';
import { readEnvelope, type Via } from '../../sip/envelope.js';
import { SipHeaders } from '../../sip/headers.js';
import { formatNameAddr, parseNameAddr } from '../../sip/name-addr.js';
import { parseUri, type Uri } from '../../sip/uri.js';
import type { RegisteredContact } from '../../store/records.js';
import { readExpires, secondsUntil } from '../expires.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import type { IdentityParts } from './parts.js';
import { followRegistration } from './register.js';

const DEFAULT_PORT = 5060;

/** Requests go back to where the REGISTER came from, and never to another address that a Contact names. */
function flowOf(source: Hop, contact: Uri, via: Via): { flow: Hop; behindNat: boolean } {
  if (source.transport !== 'udp') return { flow: source, behindNat: false };
  const port = contact.port ?? DEFAULT_PORT;
  // A client that does not ask for rport (RFC 3581) may send from one port and listen on another.
  if (contact.host === source.host && !via.parameters.has('rport')) {
    return { flow: { ...source, port }, behindNat: false };
  }
  return { flow: source, behindNat: contact.host !== source.host || port !== source.port };
}

/** The contacts that a REGISTER names. One that it removes has already expired. */
function readContacts(
  { services, store }: IdentityParts,
  inbound: Inbound,
  config: DigestConfig,
): RegisteredContact[] {
  const { message, request, party } = inbound;
  const { via, callId, sequence } = readEnvelope(message);
  const values = message.headers.list('Contact');
  const most = services.config.limits['clients-per-user'];
  if (values.length > most) throw new LimitExceeded('clients-per-user', most);

  return values.map((value) => {
    const { uri: written, parameters } = parseNameAddr(value);
    const uri = parseUri(written);
    if (uri.host === '') throw new MalformedInput('a Contact is not a SIP URI');
    const asked = readExpires(parameters.get('expires') ?? message.headers.get('Expires'));
    const shortest = Math.ceil(config['min-expires'] / 1000);
    if (asked !== undefined && asked > 0 && asked < shortest) {
      const headers = SipHeaders.of({ 'Min-Expires': String(shortest) });
      throw new Refusal(423, `a registration lasts at least ${shortest} s`, { headers });
    }
    const { flow, behindNat } = flowOf(request.source, uri, via);
    const grantedMs = Math.min(
      (asked ?? Infinity) * 1000,
      config['max-expires'],
      behindNat ? config['nat-expires'] : Infinity,
    );
    return {
      uri: uri.base,
      instance: parameters.get('+sip.instance')?.replace(/^<|>$/g, '').toLowerCase(),
      peer: party.peer.name,
      flow,
      node: store.node,
      userAgent: message.headers.get('User-Agent'),
      callId,
      sequence,
      expires: grantedMs === 0 ? 0 : Math.floor(services.clock.now() + grantedMs),
    };
  });
}

function sameDevice(a: RegisteredContact, b: RegisteredContact): boolean {
  return a.instance !== undefined && b.instance !== undefined ? a.instance === b.instance : a.uri === b.uri;
}

function withContacts(
  held: readonly RegisteredContact[],
  named: readonly RegisteredContact[],
): RegisteredContact[] {
  for (const contact of named) {
    const earlier = held.find((other) => sameDevice(other, contact));
    if (earlier?.callId === contact.callId && earlier.sequence > contact.sequence) {
      throw new MalformedInput('a later REGISTER with this Call-ID has already been taken');
    }
  }
  return named.reduce(
    (kept, contact) => [...kept.filter((other) => !sameDevice(other, contact)), contact],
    [...held],
  );
}

function formatContact({ uri, instance, expires }: RegisteredContact, now: number): string {
  const parameters = new Map([['expires', String(secondsUntil(expires, now))]]);
  if (instance !== undefined) parameters.set('+sip.instance', `<${instance}>`);
  return formatNameAddr({ uri, parameters });
}

export async function register(parts: IdentityParts, config: DigestConfig, inbound: Inbound): Promise<void> {
  const { services, store, authenticator, authoriser } = parts;
  const { message, activity } = inbound;
  const [sip] = await authenticator.authenticate(inbound);
  const values = message.headers.list('Contact');
  const removesAll = values.includes('*');
  if (removesAll && (values.length > 1 || readExpires(message.headers.get('Expires')) !== 0)) {
    throw new MalformedInput('Contact: * must stand alone, with Expires: 0');
  }
  const named = removesAll ? [] : readContacts(parts, inbound, config);
  const now = services.clock.now();
  const live = (contacts: readonly RegisteredContact[] = []): RegisteredContact[] =>
    contacts.filter(({ expires }) => expires > now);

  let contacts = live(store.registrations.get(sip));
  let cause = 'the contacts were listed';
  if (values.length > 0) {
    // Past the limit the oldest contact goes: it is most likely one that a device left behind when it moved.
    const merge = (held?: readonly RegisteredContact[]): RegisteredContact[] =>
      removesAll
        ? []
        : live(withContacts(held ?? [], named)).slice(-services.config.limits['clients-per-user']);
    const leaving = live(named).length === 0;
    const presented = await authoriser.read(inbound, message, { identities: [sip], leaving });
    const left = merge(contacts);
    const instance = named[0]?.instance;

    // The binding comes first, so that a client that is refused is not left registered.
    if (!leaving) {
      const expires = Math.max(...left.map((contact) => contact.expires));
      const client = presented.client ?? (presented.proven === undefined ? undefined : instance);
      cause = await followRegistration(parts, inbound, { sip, presented: { ...presented, client }, expires });
    } else if (left.length === 0 || (presented.client ?? instance) !== undefined) {
      const client = left.length === 0 ? undefined : (presented.client ?? instance);
      cause = await followRegistration(parts, inbound, {
        sip,
        presented: { ...presented, client },
        expires: undefined,
      });
    } else cause = 'a contact was removed';

    const write = store.registrations.update(sip, (held) => {
      const next = merge(held);
      return next.length === 0 ? undefined : next;
    });
    contacts = live(await write);
  }

  const [granted] = live(named);
  const headers = SipHeaders.of({
    Contact: contacts.map((contact) => formatContact(contact, now)),
    Expires: granted && String(secondsUntil(granted.expires, now)),
    'P-Associated-URI': formatNameAddr({ uri: sip }),
    Date: new Date(now).toUTCString(),
  });
  inbound.respond(200, { headers });
  activity.end({ outcome: 'completed', cause, status: 200 });
}
