import { resolve } from 'node:path';
import { configFault } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import type { PeerConfig } from '../../config/sections/peers.js';
import { MalformedInput } from '../../runtime/errors.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { parseNameAddr } from '../../sip/name-addr.js';
import { parseParameters } from '../../sip/parameters.js';
import { canonicalUri } from '../../sip/uri.js';
import type { Store } from '../../store/store.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { readCredentials } from './credentials.js';
import { DigestAuthenticator, type Account } from './digest.js';
import { FreshFile, type FileContext } from './fresh-file.js';
import type { Identities, RegistrationSets } from './registration-sets.js';

export type { Identities };

interface Digest {
  readonly authenticator: DigestAuthenticator;
  readonly accounts: FreshFile<ReadonlyMap<string, Account>>;
}

export function usesDigest({ config }: { readonly config: PeerConfig }): boolean {
  return config.role === 'access' && config.authentication === 'digest';
}

function identitiesIn(message: SipRequest, name: string): string[] {
  try {
    return message.headers.list(name).map((value) => canonicalUri(parseNameAddr(value).uri));
  } catch (error) {
    throw error instanceof MalformedInput ? new MalformedInput(`in ${name}, ${error.message}`) : error;
  }
}

/**
 * TS 24.229 5.7.1.3A: a core that runs a user's originating services names that user in P-Served-User. It is believed
 * only inside a trust domain (RFC 5502 7), since a proxy that does not know the header passes on a client's own.
 */
function servedUser({ message, party }: Inbound): string[] | undefined {
  const value = message.headers.get('P-Served-User');
  if (value === undefined || party.peer.config['trust-domain'] === undefined) return undefined;
  const originating = parseParameters(value).parameters.get('sescase')?.toLowerCase() === 'orig';
  return originating ? identitiesIn(message, 'P-Served-User') : undefined;
}

/** The identity that a REGISTER is about (RFC 3261 10.2). */
export function addressOfRecord(message: SipRequest): string {
  return canonicalUri(parseNameAddr(message.headers.get('To') ?? '').uri);
}

/** The digest accounts, where there are any. Throws if a peer needs them and there are none. */
export async function openAccounts(
  config: Config,
  context: FileContext,
): Promise<Digest['accounts'] | undefined> {
  const { digest } = config.authorisation;
  checkDigest(config);
  if (digest === undefined) return undefined;
  const path = resolve(config.directory, digest.credentials);
  return FreshFile.open(path, (file) => readCredentials(file, digest.algorithms), context);
}

/** Throws if a peer needs digest accounts and the configuration names none. */
export function checkDigest(config: Config): void {
  if (config.authorisation.digest !== undefined) return;
  const [name] = Object.entries(config.peers).find(([, peer]) => usesDigest({ config: peer })) ?? [];
  if (name === undefined) return;
  const path = ['peers', name, 'authentication'];
  throw configFault(config, path, 'expected authorisation.digest.credentials as well');
}

/** Finds out which public user identity sent a request, in the way that its access peer is configured for. */
export class Authenticator {
  readonly #digest: Digest | undefined;
  readonly #sets: RegistrationSets;

  constructor(
    { config, clock, host }: Services,
    store: Store,
    sets: RegistrationSets,
    accounts?: Digest['accounts'],
  ) {
    const { digest } = config.authorisation;
    this.#sets = sets;
    this.#digest = digest &&
      accounts && {
        accounts,
        authenticator: new DigestAuthenticator({ config: digest, realm: digest.realm ?? host, clock, store }),
      };
  }

  /** Throws a `Refusal`, which may be a challenge. */
  async authenticate(inbound: Inbound): Promise<Identities> {
    if (this.#digest && usesDigest(inbound.party.peer)) return [await this.#byDigest(inbound, this.#digest)];
    const identities = servedUser(inbound) ?? identitiesIn(inbound.message, 'P-Asserted-Identity');
    const [first, ...rest] = identities.sort(
      (a, b) => Number(b.startsWith('sip:')) - Number(a.startsWith('sip:')),
    );
    if (first === undefined) throw Refusal.warning(141, 'the request has no P-Asserted-Identity');
    return this.#sets.widen(inbound.party.peer, [first, ...rest]);
  }

  /** A P-Asserted-Identity from such a peer is only the client's own word, and is never read. */
  async #byDigest(inbound: Inbound, { authenticator, accounts }: Digest): Promise<string> {
    const { message, request, party } = inbound;
    const known = await accounts.current();
    const identity =
      message.method === 'REGISTER'
        ? addressOfRecord(message)
        : (identitiesIn(message, 'P-Preferred-Identity').find((preferred) => known.has(preferred)) ??
          canonicalUri(parseNameAddr(message.headers.get('From') ?? '').uri));
    const understood = party.dialect.signalling['digest-algorithms'];
    const result = await authenticator.check(message, known.get(identity), understood);
    if (result.outcome === 'refused') throw new Refusal(403, result.cause);
    if (result.outcome === 'challenged') {
      throw new Refusal(401, result.cause, {
        headers: SipHeaders.of({ 'WWW-Authenticate': result.challenges }),
      });
    }
    inbound.party = party.with({ hop: request.source });
    return identity;
  }
}
