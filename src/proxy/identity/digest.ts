/** Digest authentication (RFC 3261 22.4, RFC 7616, RFC 8760), from the server's side. */
import { createHmac, hash, timingSafeEqual } from 'node:crypto';
import {
  DIGEST_ALGORITHMS,
  type DigestAlgorithm,
  type DigestConfig,
} from '../../config/sections/authorisation.js';
import type { Clock } from '../../runtime/clock.js';
import { MalformedInput } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { readDigestParameters } from '../../sip/digest.js';
import type { SipRequest } from '../../sip/message.js';
import type { Store } from '../../store/store.js';

/** What proves one public user identity. */
export interface Account {
  readonly usernames: readonly string[];
  readonly password?: string;
  /** H(username:realm:password), in lower-case hex. */
  readonly ha1?: Readonly<Partial<Record<DigestAlgorithm, string>>>;
}

export type DigestResult =
  | { readonly outcome: 'authenticated' }
  /** `challenges` are the values of WWW-Authenticate. */
  | { readonly outcome: 'challenged'; readonly cause: string; readonly challenges: readonly string[] }
  | { readonly outcome: 'refused'; readonly cause: string };

interface Answer {
  readonly username: string;
  readonly nonce: string;
  readonly uri: string;
  readonly response: string;
  readonly algorithm: string;
  /** Absent from a client that follows RFC 2069. */
  readonly counted?: { readonly qop: string; readonly nc: string; readonly cnonce: string };
}

const NODE_NAMES: Readonly<Record<DigestAlgorithm, string>> = { MD5: 'md5', 'SHA-256': 'sha256' };

/** A nonce is the time of its making (12 hex digits), 16 random ones, and 32 of a MAC over both. */
const TIME_DIGITS = 12;
const SIGNED_DIGITS = TIME_DIGITS + 16;

function readAnswer(request: SipRequest, realm: string): Answer | undefined {
  for (const header of request.headers.all('Authorization')) {
    const parameters = readDigestParameters(header);
    // An IMS client's first REGISTER has an empty response (TS 24.229 5.1.1.2.3).
    if (parameters?.get('realm') !== realm || !parameters.get('response')) continue;
    const need = (name: string): string => {
      const value = parameters.get(name);
      if (value === undefined) throw new MalformedInput(`the digest credentials have no ${name}`);
      return value;
    };
    const qop = parameters.get('qop');
    if (qop !== undefined && (qop.toLowerCase() !== 'auth' || !/^[0-9a-f]{1,8}$/i.test(need('nc')))) {
      throw new MalformedInput('the digest credentials need qop=auth and a hexadecimal nc');
    }
    return {
      username: need('username'),
      nonce: need('nonce'),
      uri: need('uri'),
      response: need('response').toLowerCase(),
      algorithm: parameters.get('algorithm')?.toUpperCase() ?? 'MD5',
      counted: qop === undefined ? undefined : { qop, nc: need('nc'), cnonce: need('cnonce') },
    };
  }
  return undefined;
}

function same(left: string, right: string): boolean {
  const [a, b] = [Buffer.from(left), Buffer.from(right)];
  return a.length === b.length && timingSafeEqual(a, b);
}

export interface DigestOptions {
  readonly config: Pick<DigestConfig, 'algorithms' | 'nonce-lifetime'>;
  readonly realm: string;
  readonly clock: Clock;
  readonly store: Pick<Store, 'secret' | 'claim'>;
}

/** A challenge leaves no state: its nonce is signed with the store's secret, so any node can check the answer. */
export class DigestAuthenticator {
  readonly #options: DigestOptions;

  constructor(options: DigestOptions) {
    this.#options = options;
  }

  /**
   * `account` is that of the identity which the request claims. Lacking one looks like a wrong password.
   * `understood` are the algorithms that the client's dialect names.
   */
  async check(
    request: SipRequest,
    account: Account | undefined,
    understood?: readonly DigestAlgorithm[],
  ): Promise<DigestResult> {
    const { config, realm, clock, store } = this.#options;
    const challenge = (cause: string, stale: boolean): DigestResult =>
      this.#challenge(this.#offered(account, understood), cause, stale);
    const answer = readAnswer(request, realm);
    if (answer === undefined) return challenge('the request has no credentials', false);
    const algorithm = DIGEST_ALGORITHMS.find((known) => known === answer.algorithm);
    if (algorithm === undefined || !config.algorithms.includes(algorithm)) {
      return challenge('the digest algorithm was not one of those offered', false);
    }
    if (!this.#proves(answer, algorithm, request.method, account)) {
      return { outcome: 'refused', cause: 'the user name or the password is wrong' };
    }

    // From here on the password is right, and `stale` tells the client to try again without asking its user.
    const signed = answer.nonce.slice(0, SIGNED_DIGITS);
    const age = clock.now() - Number.parseInt(signed.slice(0, TIME_DIGITS), 16);
    const lifetime = config['nonce-lifetime'];
    if (!same(answer.nonce, this.#sign(signed)) || !(Math.abs(age) < lifetime)) {
      return challenge('the nonce has expired', true);
    }
    const count = Number.parseInt(answer.counted?.nc ?? '0', 16);
    if (!(await store.claim(`nonce:${signed}:${count}`, 2 * lifetime))) {
      return challenge('the nonce has already been used with this count', true);
    }
    return { outcome: 'authenticated' };
  }

  #proves(answer: Answer, algorithm: DigestAlgorithm, method: string, account: Account | undefined): boolean {
    const { username, nonce, counted } = answer;
    const digest = (...parts: string[]): string => hash(NODE_NAMES[algorithm], parts.join(':'));
    const ha1 =
      account?.password === undefined
        ? account?.ha1?.[algorithm]
        : digest(username, this.#options.realm, account.password);
    const middle = counted ? [nonce, counted.nc, counted.cnonce, counted.qop] : [nonce];
    const matches = same(answer.response, digest(ha1 ?? '', ...middle, digest(method, answer.uri)));
    return matches && ha1 !== undefined && account?.usernames.includes(username) === true;
  }

  #sign(text: string): string {
    const mac = createHmac('sha256', this.#options.store.secret).update(`nonce:${text}`).digest('hex');
    return text + mac.slice(0, 32);
  }

  /** A dialect chooses among the configured algorithms. It cannot add one, since a client picks its own User-Agent. */
  #offered(account: Account | undefined, understood: readonly DigestAlgorithm[] = []): DigestAlgorithm[] {
    const usable = this.#options.config.algorithms.filter(
      (algorithm) => account?.ha1 === undefined || account.ha1[algorithm] !== undefined,
    );
    const chosen = understood.filter((algorithm) => usable.includes(algorithm));
    return chosen.length > 0 ? chosen : usable;
  }

  #challenge(algorithms: readonly DigestAlgorithm[], cause: string, stale: boolean): DigestResult {
    const { realm, clock } = this.#options;
    const nonce = this.#sign(Math.floor(clock.now()).toString(16).padStart(TIME_DIGITS, '0') + randomHex(8));
    const challenges = algorithms.map(
      (algorithm) =>
        `Digest realm="${realm}", nonce="${nonce}", algorithm=${algorithm}, qop="auth"${stale ? ', stale=true' : ''}`,
    );
    return { outcome: 'challenged', cause, challenges };
  }
}
