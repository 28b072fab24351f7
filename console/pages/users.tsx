/** Who is logged on, and what they hold. */
import type { VNode } from 'preact';
import type { LoggedOnUser } from '../api/types.js';
import { activityHref, hrefOf } from '../parts/place.js';
import { joined, shortName } from '../parts/text.js';
import { Badge, Facts, Time } from '../parts/widgets.js';
import { ListPage } from './list-page.js';

const EVERY_MS = 2000;
const AUTHORISED = { register: 'a token in REGISTER', publish: 'a token in PUBLISH', policy: 'the policy' };

function Device({ device }: { device: LoggedOnUser['devices'][number] }): VNode {
  const { userAgent, client, groups } = device;
  return (
    <div class="device">
      <strong>{userAgent ?? 'A device with no User-Agent'}</strong> <code>{client}</code>
      <Facts
        of={{
          'SIP identity': device.sip,
          Through: joined([device.peer, device.address]),
          'Authorised by': AUTHORISED[device.via],
          At: <Time at={device.since} />,
          'Answer mode': device.answerMode,
          Affiliated: groups.length > 0 && (
            <span title={groups.join(' ')}>{groups.map(shortName).join(', ')}</span>
          ),
        }}
      />
    </div>
  );
}

export function UsersPage(): VNode {
  return (
    <ListPage
      title="Users"
      route="api/users"
      everyMs={EVERY_MS}
      about="Who is logged on, and on which devices. A user whom the policy binds is listed once a device publishes its settings."
      columns={{
        User: ({ user, aliases }) => (
          <>
            <strong class="name">{user}</strong>
            {aliases.map((alias) => (
              <div>as {alias}</div>
            ))}
            <small>
              <a href={hrefOf('calls', { user })}>calls</a> ·{' '}
              <a href={hrefOf('sessions', { q: user })}>sessions</a>
            </small>
          </>
        ),
        Devices: ({ devices }) => devices.map((device) => <Device device={device} />),
      }}
    />
  );
}

export function SessionsPage(): VNode {
  return (
    <ListPage
      title="Sessions"
      about="Pre-established sessions that are up now."
      route="api/sessions"
      query={{ scope: 'cluster' }}
      columns={{
        User: (row) => <a href={activityHref(row.activity)}>{row.user}</a>,
        Peer: (row) => row.peer,
        Dialect: (row) => row.dialect,
        Since: (row) => <Time at={row.since} />,
        Carries: (row) => (row.call === undefined ? 'idle' : <a href={activityHref(row.call)}>a call</a>),
      }}
    />
  );
}

export function AffiliationsPage(): VNode {
  return (
    <ListPage
      title="Affiliations"
      about="The groups of each client."
      route="api/affiliations"
      everyMs={EVERY_MS}
      columns={{
        User: (row) => row.user,
        Group: (row) => row.group,
        Client: (row) => <code>{row.client}</code>,
        Status: (row) => <Badge tone={row.status === 'affiliated' ? 'good' : 'info'}>{row.status}</Badge>,
      }}
    />
  );
}
