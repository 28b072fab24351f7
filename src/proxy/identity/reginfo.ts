/** `application/reginfo+xml` (RFC 3680 5), and what it changes in a registration set. Pure. */
import { attributeOf, childElements, expectRoot, textOf, type XmlElement } from '../../mcptt/xml/element.js';
import { LimitExceeded, MalformedInput } from '../../runtime/errors.js';
import { canonicalUri } from '../../sip/uri.js';
import type { RegistrationSet } from '../../store/records.js';

export const REGINFO_TYPE = 'application/reginfo+xml';

interface Contact {
  readonly uri: string;
  readonly active: boolean;
}

interface Registration {
  readonly sip: string;
  readonly active: boolean;
  readonly contacts: readonly Contact[];
}

export interface RegInfo {
  readonly version: number;
  /** Whether it lists every identity, or only those that have changed. */
  readonly full: boolean;
  readonly registrations: readonly Registration[];
}

/** A contact's URI without its parameters, which a registrar need not repeat. */
export const contactKey = (uri: string): string => uri.replace(/^<|>$/g, '').replace(/[;?][^@]*$/, '');

const isActive = (holder: XmlElement): boolean => attributeOf(holder, 'state') === 'active';

function readRegistration(registration: XmlElement): Registration {
  const contacts = childElements(registration, 'contact').map((contact) => ({
    uri: contactKey(childElements(contact, 'uri').map(textOf).join('')),
    active: isActive(contact),
  }));
  const [sip, state] = [attributeOf(registration, 'aor'), attributeOf(registration, 'state')];
  if (sip === undefined || state === undefined)
    throw new MalformedInput('a registration has no aor or no state');
  return { sip: canonicalUri(sip), active: isActive(registration), contacts };
}

export function readRegInfo(root: XmlElement, mostEntries: number): RegInfo {
  expectRoot(root, 'urn:ietf:params:xml:ns:reginfo', 'reginfo');
  const version = attributeOf(root, 'version') ?? '';
  if (!/^\d{1,10}$/.test(version)) throw new MalformedInput('the reginfo has no version');
  const registrations = childElements(root, 'registration');
  if (registrations.length > mostEntries) throw new LimitExceeded('list-entries', mostEntries);
  return {
    version: Number(version),
    full: attributeOf(root, 'state') === 'full',
    registrations: registrations.map(readRegistration),
  };
}

/** The set as `info` leaves it, or `undefined` once none of its identities is registered. */
export function setAfter(
  set: RegistrationSet,
  { full, registrations }: RegInfo,
): RegistrationSet | undefined {
  const active = registrations.filter((registration) => registration.active).map(({ sip }) => sip);
  const stays = (sip: string): boolean =>
    active.includes(sip) || (!full && !registrations.some((registration) => registration.sip === sip));
  const identities = [...new Set([...set.identities.filter(stays), ...active])];
  if (identities.length === 0) return undefined;

  // A contact that left one identity of the set and is active at none has left them all.
  const contacts = registrations
    .filter((registration) => registration.active)
    .flatMap((registration) => registration.contacts);
  const hasLeft = (uri: string): boolean => {
    const named = contacts.filter((contact) => contact.uri === uri);
    return named.length > 0 && !named.some((contact) => contact.active);
  };
  const clients = set.clients.filter(({ contact }) => !hasLeft(contact));
  const isSame = clients.length === set.clients.length && identities.join(' ') === set.identities.join(' ');
  return isSame ? set : { ...set, identities, clients };
}
