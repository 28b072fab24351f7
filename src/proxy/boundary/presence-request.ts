/** What a relayed PUBLISH or SUBSCRIBE of the `presence` event is about, and where it goes. */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { ICSI } from '../../mcptt/feature-tags.js';
import { SipHeaders } from '../../sip/headers.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import type { Holding } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { PRESENCE_EVENT } from '../affiliation/request.js';
import { asDataRequest } from '../data/affiliation.js';
import type { Holdings, Subject } from '../holdings/holdings.js';
import type { Inbound } from '../inbound.js';
import { Party, type AddressedDraft } from '../party.js';
import type { ControllingPeer, ParticipatingPeer } from '../peers.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { policyRefusal, refuseLoop } from './refusals.js';

export interface RelayParts {
  readonly services: Services;
  readonly store: Store;
  readonly holdings: Holdings;
}

/** The user who asks, through a client or a participating server. */
export interface Asker {
  readonly user: string;
  readonly userPeer?: string;
}

export type Server = ControllingPeer | ParticipatingPeer;

/** A group and an alias are their controlling server's. A user's affiliations are kept by the user's participating one. */
export function serverOf({ peers }: Services, { kind, target }: Subject): Server | undefined {
  return (kind === 'user' ? peers.participatingFor(target) : undefined) ?? peers.controllingFor(target);
}

export function refusalOf(
  { party }: Inbound,
  { userPeer }: Asker,
  kind: Holding['kind'],
  why: string,
): Refusal {
  const usual = kind === 'alias' ? Refusal.warning(201, why) : Refusal.notAllowed('user authorisation', why);
  return policyRefusal(party.peer, userPeer, usual);
}

/** Throws a `Refusal` if there is no server to send the request on to. */
export function partyAt(
  services: Services,
  inbound: Inbound,
  server: Server | undefined,
  target: string,
): [Party, Server] {
  if (!server) throw Refusal.warning(142, `no peer serves ${target}`);
  refuseLoop(inbound.party.peer.name, server.name);
  return [new Party(services, server), server];
}

/** TS 24.379 9.2.2.2.6: such a request is the participating function's own, so it asserts no user's identity. */
export function addressedTo(
  { config }: Services,
  server: Server,
  { kind }: Subject,
  headers: Readonly<Record<string, string | undefined>>,
  bodies: OutgoingBodies,
): AddressedDraft {
  const common = {
    Event: PRESENCE_EVENT,
    'P-Asserted-Identity': formatNameAddr({ uri: config.identity }),
    'P-Asserted-Service': ICSI,
  };
  const draft = {
    uri: server.config.identity,
    from: config.identity,
    headers: SipHeaders.of({ ...common, ...headers }),
    bodies,
  };
  return kind === 'data-group' ? asDataRequest(draft, server.config) : draft;
}
