/** Answers the core's questions from the running gateway. */
import { newIceCredentials } from '../../../floor-relay/ports/ice-lite.js';
import type { Destination } from '../data/requests.js';
import type { Rules } from '../rules/rules.js';
import { mintToken } from '../session-identity.js';
import type { World } from '../steps/turn.js';
import type { CallServices, Resources } from './resources.js';

function rulesFor(resources: Resources, id: string): Rules {
  const { config, peers, policy, judge, affiliations } = resources.services;
  const { activity } = resources.request(id) ?? resources.owner({ id });
  return {
    config,
    peers,
    policy,
    ask: (ask, options) => judge.ask(ask, activity, options),
    review: (ask) => judge.review(ask, activity),
    peek: (ask) => judge.peek(ask),
    aliasesOf: (user) => judge.aliasesOf(user),
    refuse: (ask, cause) => judge.refuse(ask, cause, activity),
    affiliate: (device, group, clientId) => {
      const implicit = affiliations.implicit(device, {
        group,
        clientId: clientId ?? device.clientId,
        activity,
      });
      if (implicit) resources.affiliations.set(activity.id, implicit);
      return implicit !== undefined;
    },
  };
}

/** The user's clients or, for a user who has none here, the participating server that serves the user. */
function destinationsOf({ users, peers }: CallServices, user: string): Destination[] {
  const clients = users.reach(user).map(({ publicIdentity, party, requestUri, clientIds, answerMode }) => {
    const device = {
      user,
      publicIdentity,
      peer: party.peer.name,
      clientId: clientIds.length === 1 ? clientIds[0] : undefined,
    };
    return { device, requestUri, details: party.details, clientIds, answerMode };
  });
  const server = clients.length === 0 ? peers.participatingFor(user) : undefined;
  if (!server) return clients;
  const {
    name,
    config: { identity },
  } = server;
  return [
    {
      device: { user, publicIdentity: identity, peer: name, userPeer: name },
      requestUri: identity,
      details: {},
      clientIds: [],
    },
  ];
}

export function worldOf(resources: Resources): World {
  const { services } = resources;
  const { config, peers, policy, users, affiliations, relay, clock } = services;
  let lastLeg = 0;
  return {
    ...{ config, peers, policy, users, affiliations, newIceCredentials },
    rules: (id) => rulesFor(resources, id),
    destinations: (user) => destinationsOf(services, user),
    ports: () => relay.stats(),
    elapsed: () => clock.elapsed(),
    mint: (kind) => (kind === 'leg' ? `leg-${++lastLeg}` : mintToken(kind)),
  };
}
