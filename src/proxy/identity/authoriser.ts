/** What service authorisation by REGISTER (TS 24.379 7.3.2) and by PUBLISH (7.3.3) have in common. */
import { NO_BODIES, readBodies, type Bodies } from '../../mcptt/bodies.js';
import type { CskUpload } from '../../mcptt/keys/keyring.js';
import { MalformedInput } from '../../runtime/errors.js';
import type { SipMessage } from '../../sip/message.js';
import { canonicalUri } from '../../sip/uri.js';
import type { Binding, UserRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Activity } from '../activity.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { changeUser, knownClients, withoutClients } from '../records/user-record.js';
import type { Bindings } from './bindings.js';
import { TokenRefused, type TokenVerifier } from './token.js';

/** What a client sent to authorise itself. */
export interface Presented {
  readonly bodies: Bodies;
  /** The MCPTT ID that its access token proves. */
  readonly proven?: string;
  readonly client?: string;
  readonly userAgent?: string;
  readonly upload?: CskUpload;
}

/** Runs once a client that had no binding has one. It never rejects. */
export type OnAuthorised = (user: string, client: string, activity: Activity) => Promise<void>;

export interface AuthoriserOptions {
  readonly services: Services;
  readonly store: Store;
  readonly bindings: Bindings;
  readonly tokens: TokenVerifier;
  readonly onAuthorised: OnAuthorised;
}

interface Circumstances {
  readonly identities: readonly string[];
  /** A client may log off with a token that has since expired, so none is looked at. */
  readonly leaving: boolean;
}

type Terms = Pick<Binding, 'client' | 'sip' | 'via' | 'expires' | 'etag' | 'settings'>;

export class Authoriser {
  readonly #options: AuthoriserOptions;

  constructor(options: AuthoriserOptions) {
    this.#options = options;
  }

  /** Reads `message`, which is the request itself or the REGISTER inside it. Throws a `Refusal` for a bad token. */
  async read(
    inbound: Inbound,
    message: SipMessage,
    { identities, leaving }: Circumstances,
  ): Promise<Presented> {
    const { services, bindings, tokens } = this.#options;
    const { headers, body } = message;
    const userAgent = headers.get('User-Agent');
    if (body.length === 0) return { bodies: NO_BODIES, userAgent };

    const { party } = inbound;
    const { limits } = services.config;
    // An upload may name its signer only by a hash, which can be matched but not read.
    const candidates = identities.flatMap((sip) => [
      bindings.holder(party.peer, sip) ?? sip,
      services.policy.current.userBySip(sip)?.id ?? sip,
      sip,
    ]);
    const context = { peer: party.peer.name, limits, sender: identities[0], candidates: new Set(candidates) };
    const upload = await services.keyring.openUpload(headers, body, context);
    const bodies = upload
      ? party.readWith(() => readBodies(headers, body, { limits, keys: upload.keys }))
      : party.read(message);
    const token = bodies.info?.accessToken;
    // Clients send a token whether or not it is needed, and a binding in the policy needs none.
    const unneeded =
      !tokens.configured && identities.some((sip) => bindings.holder(party.peer, sip) !== undefined);
    const proven =
      token === undefined || unneeded || leaving ? undefined : await this.#verify(inbound, token);
    const client = bodies.info?.clientId ?? bodies.settings?.entities[0]?.id;
    return { bodies, proven, client: client === '' ? undefined : client, userAgent, upload };
  }

  /** Takes the request to be this user's, once all that it holds agrees. */
  admit(inbound: Inbound, user: string, { bodies, upload }: Presented): void {
    inbound.activity.describe({ user });
    const owner = upload?.user ?? bodies.protectedBy?.user ?? user;
    if (owner !== user)
      throw Refusal.warning(101, `the request of ${user} is protected by a key of ${owner}`);
    inbound.party = inbound.party.with({ user });
  }

  /** Stores a client's binding. `terms` sees the one that it replaces, and may throw. */
  async bind(
    inbound: Inbound,
    user: string,
    presented: Presented,
    terms: (record: UserRecord) => Terms,
  ): Promise<void> {
    const { services, store, bindings, onAuthorised } = this.#options;
    const most = services.config.limits['clients-per-user'];
    const { upload } = presented;
    const done: { newClient?: string } = {};
    const change = (record: UserRecord): UserRecord => {
      const next = terms(record);
      const earlier = record.bindings.find(({ client }) => client === next.client);
      const others = record.bindings.filter((binding) => binding !== earlier);
      if (earlier === undefined && others.length >= most) {
        throw Refusal.warning(164, `past the limit clients-per-user (${most})`);
      }
      const binding: Binding = {
        ...earlier,
        ...next,
        peer: inbound.party.peer.name,
        userAgent: presented.userAgent ?? earlier?.userAgent,
        keyId: upload?.keyId ?? presented.bodies.protectedBy?.keyId ?? earlier?.keyId,
        csk: upload
          ? { id: upload.keyId, key: upload.key.toString('hex'), rand: upload.rand.toString('hex') }
          : earlier?.csk,
        since: earlier && presented.proven === undefined ? earlier.since : bindings.nextSince(next.sip),
      };
      done.newClient = earlier ? undefined : next.client;
      return { ...record, bindings: [...others, binding] };
    };
    await store.users.update(user, changeUser(change));
    if (done.newClient !== undefined) await onAuthorised(user, done.newClient, inbound.activity);
  }

  /** Logs off the named client, or else every client at the identity. */
  async logOff(user: string, sip: string, client: string | undefined): Promise<void> {
    const { store, bindings } = this.#options;
    const change = (record: UserRecord): UserRecord => {
      if (client === undefined)
        return withoutClients(record, bindings.clientsAt(user, record, sip), store.node);
      return knownClients(record).has(client)
        ? withoutClients(record, new Set([client]), store.node)
        : record;
    };
    await store.users.update(user, changeUser(change));
  }

  async #verify({ party, activity }: Inbound, token: string): Promise<string> {
    const { services, tokens } = this.#options;
    let user: string;
    try {
      user = canonicalUri(await tokens.verify(token));
    } catch (error) {
      if (error instanceof MalformedInput)
        throw Refusal.warning(101, "the access token's mcptt_id is not a URI");
      throw error instanceof TokenRefused ? Refusal.warning(101, error.message) : error;
    }
    if (services.peers.speaksFor(party.peer, user)) return user;
    activity.describe({ user });
    throw Refusal.warning(101, `${party.peer.name} does not serve ${user}`);
  }
}
