/** The exchange with an OpenID provider: the authorisation code flow with PKCE (OpenID Connect Core 3.1, RFC 7636). */
import * as openid from 'openid-client';
import { ROLES, type OidcConfig, type Role } from '../../config/sections/http.js';

const TIMEOUT_SECONDS = 5;

/** What ties the provider's answer to the browser that was sent there. */
export interface Attempt {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
}

export interface Person {
  readonly name: string;
  readonly subject: string;
  /** Absent if none of their `groups` is given a role. */
  readonly role?: Role;
  /** The values of the claim that roles are read from. */
  readonly groups: readonly string[];
}

type Claims = Readonly<Record<string, unknown>>;

/** A claim's own name may hold dots, as a URL does. Otherwise they lead into objects, as in `realm_access.roles`. */
function claimAt(claims: Claims, path: string): unknown {
  if (Object.hasOwn(claims, path)) return claims[path];
  const inside = (value: unknown, key: string): unknown =>
    typeof value === 'object' && value !== null ? (value as Claims)[key] : undefined;
  return path.split('.').reduce(inside, claims);
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

export class Provider {
  readonly #config: OidcConfig;
  #discovery: Promise<openid.Configuration> | undefined;

  constructor(config: OidcConfig) {
    this.#config = config;
  }

  /** Gives the provider's page to send a browser to. Rejects if the provider cannot be reached. */
  async begin(callback: URL): Promise<{ url: URL; attempt: Attempt }> {
    const [state, nonce] = [openid.randomState(), openid.randomNonce()];
    const verifier = openid.randomPKCECodeVerifier();
    const url = openid.buildAuthorizationUrl(await this.#discover(), {
      redirect_uri: callback.href,
      scope: [...new Set(['openid', ...this.#config.scopes])].join(' '),
      state,
      nonce,
      code_challenge: await openid.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    });
    return { url, attempt: { state, nonce, verifier } };
  }

  /** `answer` is the callback's URL as the browser brought it. Rejects unless the provider vouches for someone. */
  async finish(answer: URL, { state, nonce, verifier }: Attempt): Promise<Person> {
    const server = await this.#discover();
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
    const tokens = await openid.authorizationCodeGrant(server, answer, checks);
    const idToken = tokens.claims();
    if (!idToken) throw new Error('the provider sent no ID token');

    // Some providers put claims in the ID token, and others give them only when asked (Core 5.4).
    const path = this.#config['roles-claim'];
    const mustAsk = claimAt(idToken, path) === undefined && server.serverMetadata().userinfo_endpoint;
    const asked = mustAsk ? await openid.fetchUserInfo(server, tokens.access_token, idToken.sub) : {};
    const claims: Claims = { ...asked, ...idToken };

    const groups = [claimAt(claims, path)].flat().filter(isText);
    return {
      name: [claims.preferred_username, claims.email, claims.name].find(isText) ?? idToken.sub,
      subject: idToken.sub,
      role: ROLES.findLast((role) => this.#config.roles[role]?.some((group) => groups.includes(group))),
      groups,
    };
  }

  /** The provider is first asked at a sign-in, so that a gateway starts and carries calls while it is down. */
  #discover(): Promise<openid.Configuration> {
    const {
      issuer,
      'client-id': id,
      'client-secret': secret,
      'client-authentication': method,
    } = this.#config;
    const withSecret = method === 'basic' ? openid.ClientSecretBasic : openid.ClientSecretPost;
    const execute = [openid.enableNonRepudiationChecks];
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- The configuration allows http only on this host.
    if (new URL(issuer).protocol === 'http:') execute.push(openid.allowInsecureRequests);
    this.#discovery ??= openid
      .discovery(new URL(issuer), id, undefined, secret === undefined ? openid.None() : withSecret(secret), {
        execute,
        timeout: TIMEOUT_SECONDS,
      })
      .catch((error: unknown) => {
        this.#discovery = undefined;
        throw error;
      });
    return this.#discovery;
  }
}
