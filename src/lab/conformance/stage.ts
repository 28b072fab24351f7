import type { XmlKey } from '../../mcptt/protection/hop.js';
import { formatHop } from '../../runtime/address.js';
import { describeError } from '../../runtime/errors.js';
import { GROUPS, SERVER_ID, userNamed, type Document } from '../cast.js';
import type { LabClient } from '../client/client.js';
import type { HopKeys } from '../peer/party.js';
import { succeeded } from '../peer/refused.js';
import type { SipMatch, SipRecord } from '../peer/sip-record.js';
import { hopKeys } from '../protection.js';
import type { LabServer } from '../server/server.js';
import { Testbed, merge, type StartGateway, type TestbedOptions } from '../testbed.js';
import { Boundary, tapBoundary } from './boundary.js';
import type { LabFile } from './lab-file.js';
import { answering, named } from './rows.js';
import { WireBody } from './wire-body.js';

export interface StageOptions extends Pick<TestbedOptions, 'protect' | 'csk' | 'transport' | 'patienceMs'> {
  readonly startGateway: StartGateway;
  /** Without it, the server is the lab's own. */
  readonly file?: LabFile;
}

/** What the gateway's Contact names toward clients. It has no port, and is never looked up. */
const CONTACT_HOST = 'mcptt.metro.example.org';

/** TS 36.579-3 tables 7.1.3.3-17 and -18. */
const SSRCS = { a: 0x80ff0001, b: 0x80ff0080 };

const ENDS_AFFILIATION_SUBSCRIPTION = named(
  'SUBSCRIBE with Expires: 0',
  (record) =>
    record.matches('SUBSCRIBE') && record.header('Event') === 'presence' && record.header('Expires') === '0',
);

function lastNotify({ callId }: SipRecord): SipMatch {
  return named(
    'NOTIFY that ends the subscription',
    (record) =>
      record.matches('NOTIFY') &&
      record.callId === callId &&
      /^terminated/i.test(record.header('Subscription-State') ?? ''),
  );
}

function ownServerConfig({ listen, advertise, ports, server, groups, dialects }: LabFile): Document {
  return {
    dialects,
    interfaces: {
      boundary: { listen: [formatHop(listen)], advertise, media: { address: listen.host, advertise } },
    },
    media: { ports: `${ports.first}-${ports.last}` },
    peers: {
      county: {
        address: formatHop(server.address),
        sources: server.sources ?? [server.address.host],
        identity: server.identity,
        serves: [groups.prearranged, groups.chat],
        dialect: server.dialect,
      },
    },
  };
}

function xmlKeys(keys: HopKeys | undefined): XmlKey[] {
  const sending = keys?.outbound?.key;
  return sending ? [sending, keys.inbound?.find(sending.id) ?? sending] : [];
}

/** What a case runs on: a fresh gateway, users A and B behind it, and a controlling server. */
export class Stage {
  readonly a: LabClient;
  readonly b: LabClient;
  readonly groups: LabFile['groups'];
  readonly serverId: string;
  /** Absent where the server is the user's own, which the lab cannot steer. */
  readonly server: LabServer | undefined;
  readonly boundary: Boundary;
  readonly bed: Testbed;
  readonly #affiliated = new Set<LabClient>();

  constructor({ startGateway, file, ...options }: StageOptions) {
    const asUser = ({ id, sip }: LabFile['users']['a']): { id: string; sipId: string } => ({
      id,
      sipId: sip,
    });
    const [a, b] = file
      ? [asUser(file.users.a), asUser(file.users.b)]
      : [userNamed('alice'), userNamed('bob')];
    const tap = file && tapBoundary(file.patience);
    const config = {
      interfaces: { access: { contact: CONTACT_HOST } },
      peers: { 'metro-ims': { serves: [a.id, b.id] } },
    };
    this.bed = new Testbed(startGateway, {
      patienceMs: file?.patience,
      ...options,
      serviceId: file?.identity,
      users: [a.id, b.id],
      spk: file?.server.spk,
      sinks: tap && [tap.sink],
      config: file ? merge(config, ownServerConfig(file)) : config,
      // Neither user is bound to a public identity until its access token has been verified.
      policy: (policy) => {
        policy.users = { [a.id]: { agency: 'metro-police' }, [b.id]: { agency: 'metro-police' } };
        policy.groups = {};
        policy.rules = [
          { name: 'both-users-may-do-everything', effect: 'allow', user: { agency: 'metro-police' } },
        ];
      },
    });
    this.a = this.bed.addClient('a', { ...a, ssrc: SSRCS.a });
    this.b = this.bed.addClient('b', { ...b, ssrc: SSRCS.b });
    this.groups = file?.groups ?? { prearranged: GROUPS.mutualAid, chat: GROUPS.chat };
    this.serverId = file?.server.identity ?? SERVER_ID;
    this.server = file ? undefined : this.bed.server;
    this.bed.server.behaviour.requireAffiliation = true;
    this.boundary = tap?.boundary ?? new Boundary(this.bed.server.sip, this.bed.server.floorByUser);
  }

  get serviceId(): string {
    return this.bed.serviceId;
  }

  /** The body of a message on a client's hop or, with no client, on the server's. */
  body(record: SipRecord, client?: LabClient): WireBody {
    const { spk } = this.bed.keys;
    const keys = client ? client.keys : spk && hopKeys(spk, this.serverId, this.serviceId);
    return new WireBody(record.header('Content-Type'), record.message.body.toString(), xmlKeys(keys));
  }

  /** Authorises both users, and affiliates these to `group`. What that sends is no part of any later step. */
  async preamble(group?: string, members: readonly LabClient[] = [this.a, this.b]): Promise<void> {
    for (const client of [this.a, this.b]) succeeded(await client.authorise());
    if (group === undefined) return;
    for (const client of members) {
      await client.affiliate(group).catch((error: unknown) => {
        throw new Error(`${describeError(error)}${this.#serverFault()}`);
      });
      this.#affiliated.add(client);
    }
    for (const log of [this.a.sip, this.b.sip, this.boundary.sip]) log.skip();
  }

  /** Leaves nothing of the case on the server. */
  async postamble(): Promise<void> {
    for (const client of [this.a, this.b]) await client.hangUp();
    for (const client of this.#affiliated) {
      succeeded(await client.publishAffiliation([]));
      const withdrawal = await this.boundary.toServer('PUBLISH');
      succeeded(await this.boundary.fromServer(answering(withdrawal)));
      await this.#unsubscribed();
    }
  }

  /** RFC 6665 4.1.2.3. A gateway that closed sooner would leave the server repeating a NOTIFY into the next case. */
  async #unsubscribed(): Promise<void> {
    const { boundary } = this;
    const ending = await boundary.toServer(ENDS_AFFILIATION_SUBSCRIPTION);
    if (!(await boundary.fromServer(answering(ending))).ok) return;
    await boundary.toServer(answering(await boundary.fromServer(lastNotify(ending))));
  }

  /** What the server did that would explain a failed affiliation. */
  #serverFault(): string {
    const { items } = this.boundary.sip;
    const sent = items.filter(({ direction }) => direction === 'out');
    const refusal = sent.findLast(({ method, status }) => status >= 300 && method !== 'OPTIONS');
    if (refusal) return `: the server ${String(refusal)} ${refusal.header('Warning') ?? ''}`.trimEnd();
    return items.length > 0 && sent.length === 0 ? ': the server has sent nothing at all' : '';
  }
}
