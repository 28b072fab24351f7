/** The two users of a location request: where each is reached, and what the policy is asked about them. */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { ACCEPT_CONTACT, ICSI } from '../../mcptt/feature-tags.js';
import type { Action } from '../../policy/question.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { endingOf, type Activity, type Ending } from '../activity.js';
import type { Ask } from '../judge.js';
import { Party } from '../party.js';
import type { ControllingPeer, ParticipatingPeer } from '../peers.js';
import { endingOn } from '../relayed-response.js';
import type { Services } from '../services.js';
import type { ReachableClient, Users } from '../users.js';

export interface End {
  readonly user: string;
  /** Absent if the gateway serves the user's clients itself. */
  readonly server?: ParticipatingPeer | ControllingPeer;
  readonly clients: readonly ReachableClient[];
}

/** Gives `undefined` for a user whom no peer serves. */
export function endOf({ peers }: Services, users: Users, user: string): End | undefined {
  const clients = users.reach(user);
  if (clients.length > 0) return { user, clients };
  const server =
    peers.participatingFor(user) ??
    (peers.accessFor(user).length > 0 ? undefined : peers.controllingFor(user));
  return server || peers.accessFor(user).length > 0 ? { user, server, clients } : undefined;
}

/**
 * One question for each end that is the policy's `user`, the requester's first. Those are the agency's own users, or
 * if neither is, those of a partner's participating server. There is none between two users of controlling servers.
 */
export function questionsBetween(action: Action, requester: End, target: End): Ask[] {
  const served = [requester, target].filter(({ server }) => server?.config.role !== 'controlling');
  const own = served.filter(({ server }) => server?.config.system !== 'partner');
  return (own.length > 0 ? own : served).map((end) => {
    const far = end === requester ? target : requester;
    const direction = end === requester ? 'sent' : 'received';
    return {
      action,
      direction,
      user: end.user,
      other: far.user,
      peer: far.server?.name,
      userPeer: end.server?.name,
    };
  });
}

/** Sends a MESSAGE to the user's server, or to each client. It never rejects, and gives the best outcome. */
export async function sendTo(
  services: Services,
  activity: Activity,
  end: End,
  bodies: OutgoingBodies,
): Promise<Ending> {
  const { clock, config } = services;
  const { user, server, clients } = end;
  const places = server
    ? [
        {
          party: new Party(services, server),
          requestUri: server.config.identity,
          publicIdentity: server.config.identity,
        },
      ]
    : clients;
  const headers = SipHeaders.of({
    'P-Asserted-Identity': formatNameAddr({ uri: config.identity }),
    'P-Asserted-Service': ICSI,
    'Accept-Contact': ACCEPT_CONTACT,
  });
  const endings = await Promise.all(
    places.map(async ({ party, requestUri: uri, publicIdentity: to }): Promise<Ending> => {
      const startedAt = clock.now();
      try {
        const response = await party.request(activity, 'MESSAGE', {
          uri,
          to,
          from: config.identity,
          headers: headers.clone(),
          bodies,
        });
        const ending = endingOn(response, party);
        activity.step({
          step: 'other-leg',
          startedAt,
          status: response.status,
          error: isSuccess(response) ? undefined : ending.cause,
        });
        return ending;
      } catch (error) {
        return endingOf(activity.refusalFor(error));
      }
    }),
  );
  return (
    endings.find(({ outcome }) => outcome === 'completed') ??
    endings[0] ?? { outcome: 'refused', cause: `${user} has no binding` }
  );
}
