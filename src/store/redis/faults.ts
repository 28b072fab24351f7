/** Says what is wrong with a Redis, or with the way to it, and what to change. */
import { describeError, UsageError } from '../../runtime/errors.js';

/** The message says what is wrong and what to change. */
export class RedisFault extends Error {
  override readonly name = 'RedisFault';
}

const WHAT_IS_NEEDED =
  "The manual's page on the store lists the commands, keys and channels that the gateway needs";

/** The first pattern that matches the error's code and text gives the advice. */
const ADVICE: readonly (readonly [RegExp, string])[] = [
  [/ENOTFOUND|EAI_AGAIN/, 'Its name does not resolve'],
  [
    /ECONNREFUSED/,
    'Nothing listens there. Check the port, and that Redis is running and bound to that address',
  ],
  [
    /E(HOST|NET)UNREACH|ETIMEDOUT/,
    'It cannot be reached. Check the route and firewall, and whether the port speaks TLS',
  ],
  [
    /wrong version number|packet length too long/,
    'That port does not speak TLS. Use redis://, or the TLS port',
  ],
  [/certificate required/, 'It wants a client certificate. Set state.redis.certificate and state.redis.key'],
  [/alert (unknown ca|bad certificate|certificate)/, 'It does not accept state.redis.certificate'],
  [/ERR_TLS_CERT_ALTNAME/, 'Its certificate is for another name. Use that name in state.redis.url'],
  [/CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/, "Renew its certificate, or check this host's time"],
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/,
    'Set state.redis.ca to the authority that signed its certificate',
  ],
  [/NOAUTH/, 'It wants a password'],
  [
    /WRONGPASS|invalid password/,
    'Check the user and password. In a URL, characters such as @ / # must be percent-encoded',
  ],
  [/NOPERM|can't (run|access|publish)/, `Its ACL forbids this. ${WHAT_IS_NEEDED}`],
  [/protected mode/, 'Give it a password, which also ends protected mode'],
  [
    /cluster mode|MOVED|CROSSSLOT|CLUSTERDOWN/,
    'Redis Cluster is not supported. Use one primary, with Sentinel if wanted',
  ],
  [/DB index/, 'It has no such database. Check the number at the end of state.redis.url'],
  [/READONLY|MASTERDOWN/, 'It is a replica. Name the primary, or use state.redis.sentinel'],
  [/OOM /, 'It is out of memory. Raise its maxmemory'],
  [/MISCONF/, 'It refuses writes because it cannot save. Check its disk'],
  [/NOREPLICAS/, 'It has fewer replicas than its min-replicas-to-write'],
  [/max number of clients/, 'Raise its maxclients'],
  [/LOADING/, 'It is still starting'],
  [/BUSY/, "Another client's script is holding it up"],
  [/WRONGTYPE/, 'Another program uses these keys. Choose another state.redis.prefix'],
  [/non deterministic/, 'Redis 5 or later is needed'],
  [/unknown command/, `That command has been disabled or renamed. ${WHAT_IS_NEEDED}`],
  [/Protocol error/, 'What answers there is not Redis, or it speaks TLS and needs rediss://'],
  [/timed out/, 'It accepts connections but does not answer within state.redis.timeout'],
];

const HUNG_UP = /ECONNRESET|EPIPE|Connection is closed|Stream isn't writeable|before secure TLS/;

/** `stage` is given while connecting, when a server that hangs up is most likely set up for the other scheme. */
export function explainFault(error: unknown, stage?: 'connecting with TLS' | 'connecting'): string {
  if (error instanceof RedisFault || error instanceof UsageError) return error.message;
  const code = error instanceof Error && 'code' in error ? String(error.code) : '';
  // OpenSSL's message is a dump of its state, and Redis's may run to a paragraph or quote a command's arguments.
  const reason = error instanceof Error && 'reason' in error ? String(error.reason) : describeError(error);
  const said = reason
    .replace(/^Command queue state error.*Last error: /, '')
    .replace(/, with args beginning[^]*|\. Please report this\.| script: \w+, on @user_script[^]*/, '')
    .trim();
  const shown = said.length > 200 ? `${said.slice(0, 200)}...` : said.replace(/\.$/, '');
  let advice = ADVICE.find(([pattern]) => pattern.test(`${code} ${said}`))?.[1];
  if (advice === undefined && stage !== undefined && HUNG_UP.test(`${code} ${said}`)) {
    advice =
      stage === 'connecting'
        ? 'It hung up at once, as a port that speaks TLS does. Try rediss://'
        : 'It hung up at once. Check that the port speaks TLS, and whether it wants state.redis.certificate';
  }
  return advice === undefined ? shown : `${shown}. ${advice}`;
}
