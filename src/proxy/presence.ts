/** Wires together every procedure that is not a call: authorisation, affiliation and MESSAGE. */
import type { RegisteredContact } from '../store/records.js';
import type { Store } from '../store/store.js';
import { ImplicitAffiliations } from './affiliation/implicit.js';
import { reportChanges, summaries } from './affiliation/reports.js';
import { SETTINGS_EVENT } from './affiliation/subjects.js';
import { Upstream } from './affiliation/upstream.js';
import { Watchers } from './affiliation/watchers.js';
import { Authenticator, openAccounts, usesDigest } from './identity/authenticator.js';
import { Authoriser, type OnAuthorised } from './identity/authoriser.js';
import { Bindings } from './identity/bindings.js';
import { followClientKeys } from './identity/client-keys.js';
import { Directory } from './identity/directory.js';
import { RegEvents } from './identity/reg-events.js';
import { register } from './identity/registrar.js';
import { RegistrationSets } from './identity/registration-sets.js';
import { publishSettings } from './identity/settings-publish.js';
import { thirdPartyRegister } from './identity/third-party-register.js';
import { TokenVerifier } from './identity/token.js';
import { Locations } from './location/locations.js';
import { Awaited } from './messages/awaited.js';
import { messageFromServer, messageFromUser } from './messages/relay.js';
import type { AffiliationSummary } from './operations.js';
import { PresenceEvent, vouchedSummaries } from './presence-event.js';
import type { Routes } from './route.js';
import type { Services } from './services.js';
import { listRules, Sweeper } from './records/sweeper.js';
import type { Affiliations, Users } from './users.js';

export interface Presence {
  readonly users: Users;
  readonly affiliations: Affiliations;
  readonly routes: Routes;
  summaries(user?: string): Promise<AffiliationSummary[]>;
  /** Once the engines are up, and before they let a request in: takes up the last process's subscriptions. */
  restore(): void;
  /** Once the engines are up: brings what was stored into line with the policy and with the controlling servers. */
  start(): void;
  stats(): { subscriptions: number };
  close(): Promise<void>;
}

export async function startPresence(services: Services, store: Store): Promise<Presence> {
  const { config, clock, emit } = services;
  const { digest } = config.authorisation;
  const tokens = await TokenVerifier.open(config.authorisation, config.directory, services);
  const accounts = await openAccounts(config, services);

  const bindings = new Bindings(services, store);
  const sets = new RegistrationSets(services, store, bindings);
  const authenticator = new Authenticator(services, store, sets, accounts);
  const users = new Directory(services, store, authenticator, bindings);
  const contacts = new Sweeper(
    services,
    store.registrations,
    listRules<RegisteredContact>(() => clock.now()),
  );
  const upstream = new Upstream(services, store);
  const affiliation = { services, store, users, bindings, upstream };
  const affiliations = new ImplicitAffiliations(affiliation);
  const watchers = new Watchers(affiliation);
  const presence = new PresenceEvent(affiliation, affiliations, watchers);
  const removers = [reportChanges(store, emit), followClientKeys(store, services.keyring)];
  const awaited = new Awaited(services, store);
  const locations = new Locations(services, users, awaited);
  const onAuthorised: OnAuthorised = async (user, client, activity) => {
    await affiliations.onAuthorised(user, client, activity);
    locations.onAuthorised(user, client);
  };
  const authoriser = new Authoriser({ services, store, bindings, tokens, onAuthorised });
  const identity = { services, store, authenticator, authoriser, bindings, directory: users, sets };
  const regEvents = new RegEvents(identity);
  tokens.start(store.tokenKeys);
  const messages = { services, store, users, affiliations: presence, awaited, locations };

  const routes: Routes = {
    subscribes: [
      ...presence.routes.subscribes,
      {
        from: 'client',
        method: 'SUBSCRIBE',
        event: SETTINGS_EVENT,
        procedure: 'settings-subscribe',
        handle: async (inbound) => {
          const subscriber = await users.identify(inbound);
          await watchers.subscribe(inbound, subscriber, inbound.party.read(inbound.message), 'settings');
        },
      },
    ],
    requests: [
      {
        from: 'client',
        method: 'REGISTER',
        procedure: 'register',
        handle: (inbound) =>
          digest && usesDigest(inbound.party.peer)
            ? register(identity, digest, inbound)
            : thirdPartyRegister(identity, inbound),
      },
      {
        from: 'client',
        method: 'PUBLISH',
        event: SETTINGS_EVENT,
        procedure: 'settings-publish',
        handle: (inbound) => publishSettings(identity, inbound),
      },
      ...presence.routes.requests,
      {
        from: 'client',
        method: 'MESSAGE',
        procedure: 'originating-message',
        handle: (inbound) => messageFromUser(messages, inbound),
      },
      {
        from: 'participating',
        method: 'MESSAGE',
        procedure: 'originating-message',
        handle: (inbound) => messageFromUser(messages, inbound),
      },
      {
        from: 'server',
        method: 'MESSAGE',
        procedure: 'terminating-message',
        handle: (inbound) => messageFromServer(messages, inbound),
      },
    ],
  };

  return {
    users,
    affiliations: presence,
    routes,
    summaries: (user) => Promise.resolve([...summaries(store, user), ...vouchedSummaries(store, user)]),
    restore: () => presence.restore(),
    start: () => {
      bindings.review();
      upstream.start();
      presence.start();
      regEvents.start();
    },
    stats: () => ({ subscriptions: presence.subscriptions }),
    close: () => {
      for (const remove of removers) remove();
      for (const part of [tokens, regEvents, sets, presence]) part.close();
      for (const part of [watchers, affiliations, upstream, locations, awaited, contacts, users, bindings])
        part.close();
      return Promise.resolve();
    },
  };
}
