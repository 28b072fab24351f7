/** PUBLISH for the `poc-settings` event: authorisation (TS 24.379 7.3.3), settings (7.3.4) and log-off (7.3.5). */
import { MalformedInput } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Binding, UserRecord } from '../../store/records.js';
import { DEFAULT_EXPIRES, readExpires } from '../expires.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { NO_RECORD } from '../records/user-record.js';
import type { IdentityParts } from './parts.js';

const unknownEtag = (): Refusal => new Refusal(412, 'SIP-If-Match names no publication that is in force');

function byEtag({ bindings }: UserRecord, etag: string): Binding {
  const binding = bindings.find((held) => held.etag === etag || held.settings?.etag === etag);
  if (binding === undefined) throw unknownEtag();
  return binding;
}

export async function publishSettings(parts: IdentityParts, inbound: Inbound): Promise<void> {
  const { services, store, authenticator, authoriser, directory } = parts;
  const { message, activity } = inbound;
  const { peer } = inbound.party;
  const identities = await authenticator.authenticate(inbound);
  const seconds = readExpires(message.headers.get('Expires')) ?? DEFAULT_EXPIRES;
  const ifMatch = message.headers.get('SIP-If-Match');
  const presented = await authoriser.read(inbound, message, { identities, leaving: seconds === 0 });
  const { proven, bodies } = presented;

  const bound =
    proven === undefined ? directory.find(peer, identities) : { user: proven, publicIdentity: identities[0] };
  // 412 sends a client whose binding has gone back to the start, with its token (RFC 3903 5).
  if (bound === undefined) throw ifMatch === undefined ? directory.unknown(peer, identities) : unknownEtag();
  const { user, publicIdentity: sip } = bound;
  authoriser.admit(inbound, user, presented);
  const named = bodies.info?.requestUri;
  if (named !== undefined && named !== user && !identities.includes(named)) {
    throw Refusal.warning(101, `${user} published the settings of ${named}`);
  }

  const etag = randomHex(8);
  const finish = (cause: string): void => {
    inbound.respond(200, { headers: SipHeaders.of({ 'SIP-ETag': etag, Expires: String(seconds) }) });
    activity.end({ outcome: 'completed', cause, status: 200 });
  };
  if (seconds === 0) {
    const matched = ifMatch === undefined ? undefined : byEtag(store.users.get(user) ?? NO_RECORD, ifMatch);
    await authoriser.logOff(user, sip, matched?.client ?? presented.client);
    finish('the client logged off');
    return;
  }
  if (ifMatch === undefined && bodies.info === undefined && bodies.settings === undefined) {
    throw new MalformedInput('a first PUBLISH needs an mcptt-info or a poc-settings body');
  }

  const expires = Math.floor(services.clock.now()) + seconds * 1000;
  await authoriser.bind(inbound, user, presented, (record) => {
    const here = record.bindings.filter((binding) => binding.sip === sip);
    const client =
      (ifMatch === undefined ? undefined : byEtag(record, ifMatch).client) ??
      presented.client ??
      (here.length === 1 ? here[0]?.client : undefined) ??
      sip;
    const earlier = record.bindings.find((binding) => binding.client === client);
    const entities = bodies.settings?.entities ?? [];
    const entity = entities.find(({ id }) => id === client) ?? entities[0];
    const settings = { etag, expires, answerMode: entity?.answerMode ?? earlier?.settings?.answerMode };

    if (proven !== undefined) return { client, sip, via: 'publish', etag, expires, settings };
    if (earlier !== undefined && earlier.via !== 'policy') {
      if (!identities.includes(earlier.sip))
        throw Refusal.warning(141, `${client} is bound at another identity`);
      // Only the publication that authorised a client keeps it authorised.
      const renews = ifMatch !== undefined && ifMatch === earlier.etag;
      return { ...earlier, ...(renews && { etag, expires }), settings };
    }
    if (services.policy.current.userBySip(sip)?.id !== user) {
      throw Refusal.warning(141, `the client ${client} of ${user} has shown no access token`);
    }
    return { client, sip, via: 'policy', etag, expires, settings };
  });
  finish(proven === undefined ? 'the settings were stored' : 'the client is authorised');
}
