/** Service authorisation by REGISTER (TS 24.379 7.3.2), from an IMS core or from the client itself. */
import type { UserRecord } from '../../store/records.js';
import type { Inbound } from '../inbound.js';
import { changeUser } from '../records/user-record.js';
import type { Presented } from './authoriser.js';
import type { IdentityParts } from './parts.js';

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
