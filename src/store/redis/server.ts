/** Makes connections to the Redis primary, asking the Sentinels where it is if there are any. */
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Redis } from 'ioredis';
import type { RedisConfig, SentinelConfig } from '../../config/sections/state.js';
import { formatHostPort } from '../../runtime/address.js';
import { explainFault, RedisFault } from './faults.js';
import { loadRedisTls } from './tls.js';

const SENTINEL_PORT = 26379;

/** Redis gives a map as a list of names and values in turn. */
export function pairs(flat: readonly string[]): Map<string, string> {
  const map = new Map<string, string>();
  for (let at = 0; at < flat.length; at += 2) map.set(flat[at] ?? '', flat[at + 1] ?? '');
  return map;
}

export function hangUp(connection: Redis): void {
  if (connection.status !== 'end') connection.disconnect();
}

export class RedisServer {
  /** Where the nodes announce things. Channels, unlike keys, are common to all of a server's databases. */
  readonly channel: string;
  readonly #config: RedisConfig;
  readonly #directory: string;
  /** Where the primary was last found. With Sentinel, the configured URL names no address. */
  readonly #url: URL;
  readonly #configuredName: string;
  #isLocated = false;

  constructor(config: RedisConfig, directory: string) {
    this.#config = config;
    this.#directory = directory;
    this.#url = new URL(config.url);
    this.#configuredName = this.#url.hostname;
    this.channel = `${config.prefix}:news:${Number(this.#url.pathname.slice(1))}`;
  }

  /** For messages. It holds no password. */
  get name(): string {
    const { sentinel } = this.#config;
    if (!sentinel) return `Redis at ${this.#url.host}`;
    return `the Redis primary ${sentinel.primary}${this.#isLocated ? ` at ${this.#url.host}` : ''}`;
  }

  /** Asks the Sentinels where the primary is. True if it has moved. Throws a `RedisFault` if none can say. */
  async locate(): Promise<boolean> {
    const { sentinel } = this.#config;
    if (!sentinel) return false;
    const before = this.#url.host;
    this.#url.host = await this.#askSentinels(sentinel);
    this.#isLocated = true;
    return this.#url.host !== before;
  }

  /** The connection neither queues nor reconnects by itself. `onEnd` runs once it is lost. Throws a `RedisFault`. */
  connect(onEnd: (error: unknown) => void = () => undefined): Promise<Redis> {
    return this.#open(this.#url, this.#configuredName, onEnd);
  }

  async #open(url: URL, certificateName: string, onEnd: (error: unknown) => void): Promise<Redis> {
    const { timeout } = this.#config;
    const tls = await this.#tlsFor(certificateName);
    const connection = new Redis(url.href, {
      lazyConnect: true,
      enableReadyCheck: false,
      disableClientInfo: true,
      enableOfflineQueue: false,
      autoResubscribe: false,
      autoResendUnfulfilledCommands: false,
      retryStrategy: null,
      connectTimeout: timeout,
      commandTimeout: timeout,
      disconnectTimeout: 0,
      ...(tls && { tls }),
    });
    // The first error is the cause. Commands fail with no more than "Connection is closed".
    let cause: unknown;
    connection.on('error', (error: unknown) => (cause ??= error));
    try {
      await connection.connect();
      await connection.ping().catch((error: unknown) => {
        if (!String(error).includes('NOPERM')) throw error;
      });
      // ioredis reports a database number that the server lacks, and then carries on in database 0.
      if (cause !== undefined) throw new Error('the connection was not set up');
    } catch (error) {
      hangUp(connection);
      throw new RedisFault(explainFault(cause ?? error, tls ? 'connecting with TLS' : 'connecting'));
    }
    connection.on('end', () => onEnd(cause ?? 'the connection closed'));
    return connection;
  }

  /** The files are read for each connection, so renewed certificates need no restart. */
  async #tlsFor(name: string): Promise<ConnectionOptions | undefined> {
    const files = await loadRedisTls(this.#config, this.#directory);
    // RFC 6066 3 allows no address as the server's name.
    const isName = name !== '' && isIP(name.replace(/^\[|\]$/g, '')) === 0;
    return files && { ...files, ...(isName && { servername: name }) };
  }

  /** Of the first majority to answer, the Sentinel that knows of the latest failover is believed. */
  async #askSentinels(sentinel: SentinelConfig): Promise<string> {
    const answers: { place: string; epoch: number }[] = [];
    const faults: string[] = [];
    await new Promise<void>((resolve) => {
      const asked = sentinel.addresses.map(async ({ host, port = SENTINEL_PORT }) => {
        const place = formatHostPort(host, port);
        try {
          answers.push(await this.#askSentinel(sentinel, host, place));
          if (2 * answers.length > sentinel.addresses.length) resolve();
        } catch (error) {
          faults.push(`${place}: ${explainFault(error)}`);
        }
      });
      void Promise.all(asked).then(() => resolve());
    });
    const [latest] = answers.sort((a, b) => b.epoch - a.epoch);
    if (!latest) throw new RedisFault(`no Sentinel says where it is. ${faults.sort().join('; ')}`);
    return latest.place;
  }

  async #askSentinel(
    { primary, user = '', password = '' }: SentinelConfig,
    host: string,
    place: string,
  ): Promise<{ place: string; epoch: number }> {
    const url = new URL(`${this.#url.protocol}//${place}`);
    url.username = encodeURIComponent(user);
    url.password = encodeURIComponent(password);
    const connection = await this.#open(url, host, () => undefined);
    try {
      const state = pairs((await connection.call('SENTINEL', 'MASTER', primary)) as string[]);
      const found = formatHostPort(state.get('ip') ?? '', Number(state.get('port')));
      return { place: found, epoch: Number(state.get('config-epoch')) };
    } catch (error) {
      if (/No such master/.test(String(error)))
        throw new RedisFault(`it watches no primary named ${primary}`);
      if (/unknown command/.test(String(error))) throw new RedisFault('it is a Redis server, not a Sentinel');
      throw error;
    } finally {
      hangUp(connection);
    }
  }
}
