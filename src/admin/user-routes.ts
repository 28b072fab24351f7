/** Who is logged on, and on which devices. Every node holds all bindings, so the answer covers a whole cluster. */
import { aliasesHeld } from '../proxy/holdings/holdings.js';
import { formatHop } from '../runtime/address.js';
import type { Binding, UserRecord } from '../store/records.js';
import { FOR_VIEWERS, listQuery, pageOf, type AdminParts, type Api } from './parts.js';
import * as shapes from './shapes.js';
import { loggedOnUser, type LoggedOnUser } from './user-shapes.js';

export function userRoutes(api: Api, { store, clock }: AdminParts): void {
  const isCurrent = ({ expires }: { expires: number }): boolean => expires > clock.now();

  /** Each field is named, because a binding also holds the client's key. */
  function deviceOf(binding: Binding, record: UserRecord): LoggedOnUser['devices'][number] {
    const { client, sip, peer, via, since, expires } = binding;
    const contacts = (store.registrations.get(sip) ?? []).filter(isCurrent);
    const isAlone =
      contacts.length === 1 && record.bindings.filter((other) => other.sip === sip).length === 1;
    const contact = contacts.findLast(({ instance }) => isAlone || instance === client);
    const groups = record.groups.filter(({ clients }) =>
      clients.some((one) => one.client === client && one.status === 'affiliated'),
    );
    return {
      ...{ client, sip, peer, via, since, expires },
      userAgent: binding.userAgent ?? contact?.userAgent,
      address: contact && formatHop(contact.flow),
      answerMode: binding.settings?.answerMode,
      groups: groups.map(({ group }) => group),
    };
  }

  function userOf([user, record]: readonly [string, UserRecord]): LoggedOnUser {
    return {
      user,
      aliases: aliasesHeld(store, user) ?? [],
      devices: record.bindings.filter(isCurrent).map((binding) => deviceOf(binding, record)),
    };
  }

  api.get(
    '/api/users',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: 'Users who are logged on, with their devices',
        tags: ['state'],
        querystring: listQuery,
        response: { 200: shapes.page(loggedOnUser) },
      },
    },
    async ({ query }) => {
      const loggedOn = [...store.users.entries()].filter(([, { bindings }]) => bindings.some(isCurrent));
      const { total, items } = await pageOf(loggedOn, query, (entry) => {
        const { user, aliases, devices } = userOf(entry);
        return JSON.stringify([user, aliases, devices.map(Object.values)]).toLowerCase();
      });
      return { total, items: items.map(userOf) };
    },
  );
}
