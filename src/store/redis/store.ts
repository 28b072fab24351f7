/** The store of a cluster. One connection carries commands, and another hears what every node announces. */
import { randomBytes } from 'node:crypto';
import type { Redis } from 'ioredis';
import type { RedisConfig } from '../../config/sections/state.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { describeError, UsageError } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { Claims } from '../claims.js';
import { checkFormat } from '../format.js';
import { Listeners } from '../listeners.js';
import type { Live } from '../live.js';
import { FORMAT_VERSION, makeCollections, type CollectionName } from '../records.js';
import type { Report } from '../report.js';
import { StoreUnavailable, type Collections, type NodeCard, type Store } from '../store.js';
import { RedisCollection, type RecordNews, type RedisLink } from './collection.js';
import { explainFault } from './faults.js';
import { LiveOwners } from './live-owners.js';
import { Roster } from './roster.js';
import { hangUp, RedisServer } from './server.js';
import { tryRedis } from './trial.js';

type News =
  | RecordNews
  | { readonly type: 'beat' | 'card'; readonly node: string; readonly card: NodeCard }
  | { readonly type: 'left'; readonly node: string };

/** Heartbeats of our own that may go unheard before the listening connection counts as broken. */
const LONGEST_DEAFNESS = 4;
/** A primary that is cut off from the Sentinels does not know that it has been replaced, so they are asked this often. */
const BEATS_BETWEEN_LOCATING = 3;

export interface RedisOptions {
  readonly config: RedisConfig;
  /** What the configuration's relative paths start from. */
  readonly directory: string;
  readonly addresses: readonly string[];
  readonly clock: Clock;
  readonly report: Report;
}

class RedisStore implements Omit<Store, CollectionName> {
  readonly kind = 'redis';
  readonly node = randomHex(8);
  readonly collections: Record<CollectionName, RedisCollection<unknown>>;
  secret = randomBytes(32);
  available = false;

  readonly #config: RedisConfig;
  readonly #clock: Clock;
  readonly #report: Report;
  readonly #server: RedisServer;
  readonly #channel: string;
  readonly #claims: Claims;
  readonly #roster: Roster;
  readonly #live: LiveOwners;
  readonly #nodeListeners: Listeners;
  readonly #resyncListeners: Listeners;
  /** The first carries commands, and the second listens. */
  #connections: readonly Redis[] = [];
  #lastFault = '';
  #warning: string | undefined;
  #beats = 0;
  #unheardBeats = 0;
  #timer: Timer | undefined;
  #closing: Promise<void> | undefined;

  constructor({ config, directory, addresses, clock, report }: RedisOptions) {
    this.#config = config;
    this.#clock = clock;
    this.#report = report;
    this.#server = new RedisServer(config, directory);
    this.#channel = this.#server.channel;
    this.#claims = new Claims(clock);
    this.#nodeListeners = new Listeners(report);
    this.#resyncListeners = new Listeners(report);
    this.#roster = new Roster(this.node, () => this.#nodeListeners.call());

    const connection = (): Redis => this.#redis;
    const run = <T>(command: () => Promise<T>): Promise<T> => this.#run(command);
    const link: RedisLink = {
      get redis() {
        return connection();
      },
      prefix: config.prefix,
      channel: this.#channel,
      clock,
      report,
      run,
    };
    this.collections = makeCollections((name) => new RedisCollection(name, link));
    this.#live = new LiveOwners(link, config, this.node, addresses);
  }

  get live(): Live {
    return this.#live.records;
  }

  get trouble(): string | undefined {
    return this.available ? undefined : `${this.#server.name} is away: ${this.#lastFault}`;
  }

  get nodes(): ReadonlyMap<string, NodeCard> {
    return this.#roster.nodes;
  }

  async open(): Promise<void> {
    try {
      await this.#synchronise();
      await this.#live.takeOver();
    } catch (error) {
      await this.close();
      if (error instanceof UsageError) throw error;
      throw new UsageError(`cannot use ${this.#server.name}: ${explainFault(error)}`);
    }
    this.#schedule();
  }

  describeNode(card: NodeCard): void {
    this.#roster.heard(this.node, card);
    if (this.available) this.#announce('card').catch((error: unknown) => this.#lose(error));
  }

  vouchFor(isAlive: (node: string) => boolean): void {
    this.#live.isAlive = (node) => !this.nodes.has(node) && isAlive(node);
  }

  onNodesChange(listener: () => void): () => void {
    return this.#nodeListeners.add(listener);
  }

  onResync(listener: () => void): () => void {
    return this.#resyncListeners.add(listener);
  }

  async claim(key: string, lifetimeMs: number): Promise<boolean> {
    if (!this.#claims.claim(key, lifetimeMs)) return false;
    const ms = Math.max(1, Math.ceil(lifetimeMs));
    return this.#run(() => this.#redis.set(this.#key(`claim:${key}`), '', 'PX', ms, 'NX')).then(
      (reply) => reply !== null,
      () => true,
    );
  }

  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      this.#timer?.cancel();
      await Promise.all([
        this.#live.close(),
        ...Object.values(this.collections).map((collection) => collection.settled()),
      ]);
      if (this.available) {
        this.available = false;
        await Promise.allSettled([
          this.#redis.hdel(this.#key('nodes'), this.node),
          this.#publish({ type: 'left', node: this.node }),
        ]);
      }
      this.#disconnect();
    })());
  }

  #key(name: string): string {
    return `${this.#config.prefix}:${name}`;
  }

  get #redis(): Redis {
    const [commands] = this.#connections;
    if (!commands) throw new Error('the connection closed');
    return commands;
  }

  /** Gives the listening connection. Nothing reconnects by itself: nothing may be written before memory has caught up. */
  async #connect(): Promise<Redis> {
    await this.#server.locate();
    const open = async (): Promise<Redis> => {
      const connection: Redis = await this.#server.connect((error) => {
        if (this.#connections.includes(connection)) this.#lose(error);
      });
      this.#connections = [...this.#connections, connection];
      return connection;
    };
    await open();
    const subscriber = await open();
    subscriber.on('message', (channel: string, text: string) => {
      if (channel === this.#channel) this.#hear(text);
      else this.#live.heed(text);
    });
    const warning = await tryRedis(this.#redis, this.#key(`trial:${this.node}`), this.#live.channel);
    if (warning !== undefined && warning !== this.#warning) {
      this.#report({ type: 'notice', level: 'warn', message: `${this.#server.name}: ${warning}` });
    }
    this.#warning = warning;
    return subscriber;
  }

  #disconnect(): void {
    const connections = this.#connections;
    this.#connections = [];
    for (const connection of connections) hangUp(connection);
  }

  async #run<T>(command: () => Promise<T>): Promise<T> {
    if (!this.available) throw new StoreUnavailable('the shared store is away');
    try {
      return await command();
    } catch (error) {
      this.#lose(error);
      throw new StoreUnavailable('the shared store is away', { cause: error });
    }
  }

  #lose(error: unknown): void {
    if (!this.available) return;
    this.available = false;
    this.#disconnect();
    this.#complain(error);
  }

  #complain(error: unknown): void {
    const fault = explainFault(error);
    if (fault === this.#lastFault || this.#closing !== undefined) return;
    this.#lastFault = fault;
    const message = `${this.#server.name} is away (${fault}). Calls go on from the last known state`;
    this.#report({ type: 'notice', level: 'warn', message });
  }

  #schedule(): void {
    if (this.#closing !== undefined) return;
    this.#timer = this.#clock.after(this.#config.heartbeat, () => {
      const step = this.available ? this.#run(() => this.#beat()) : this.#recover();
      void Promise.allSettled([step]).then(() => this.#schedule());
    });
  }

  async #beat(): Promise<void> {
    if (++this.#unheardBeats > LONGEST_DEAFNESS) throw new Error('announcements no longer arrive');
    const [format] = await Promise.all([this.#redis.get(this.#key('format')), this.#announce('beat')]);
    if (format !== String(FORMAT_VERSION)) throw new Error('its keys were removed or replaced');
    await this.#live.beat();
    if (++this.#beats % BEATS_BETWEEN_LOCATING > 0) return;
    // A primary that works is used even while no Sentinel answers.
    this.#server.locate().then(
      (moved) => moved && this.#lose('the Sentinels have chosen another primary'),
      () => undefined,
    );
  }

  async #recover(): Promise<void> {
    try {
      const restored = await this.#synchronise();
      const message = `${this.#server.name} is back${restored > 0 ? `; ${restored} lost records were put back` : ''}`;
      this.#report({ type: 'notice', level: 'info', message });
      this.#roster.forgive();
      this.#live.records.rewrite();
      this.#resyncListeners.call();
    } catch (error) {
      this.#disconnect();
      this.#complain(error);
    }
  }

  /** Gives the number of records that Redis had lost. */
  async #synchronise(): Promise<number> {
    const subscriber = await this.#connect();
    const redis = this.#redis;
    await redis.set(this.#key('format'), FORMAT_VERSION, 'NX');
    checkFormat((await redis.get(this.#key('format'))) ?? '', this.#server.name);
    await redis.set(this.#key('secret'), this.secret.toString('hex'), 'NX');
    const secret = await redis.get(this.#key('secret'));
    if (secret !== null) this.secret = Buffer.from(secret, 'hex');

    // Listening starts first, so that no change falls between the copy and the announcements.
    await subscriber.subscribe(this.#channel, this.#live.channel);
    await this.#live.rejoin();
    let restored = 0;
    for (const collection of Object.values(this.collections)) restored += await collection.synchronise();
    for (const [node, card] of Object.entries(await redis.hgetall(this.#key('nodes')))) {
      if (node !== this.node) this.#roster.heard(node, JSON.parse(card) as NodeCard);
    }
    await this.#announce('card');
    if (subscriber.status !== 'ready' || this.#closing !== undefined) {
      throw new Error('the connection closed');
    }
    this.#unheardBeats = 0;
    this.#lastFault = '';
    this.available = true;
    return restored;
  }

  async #announce(type: 'beat' | 'card'): Promise<void> {
    const card = this.nodes.get(this.node) ?? {};
    await Promise.all([
      this.#redis.hset(this.#key('nodes'), this.node, JSON.stringify(card)),
      this.#publish({ type, node: this.node, card }),
    ]);
  }

  #publish(news: News): Promise<number> {
    return this.#redis.publish(this.#channel, JSON.stringify(news));
  }

  #hear(text: string): void {
    try {
      const news = JSON.parse(text) as News;
      if (news.type === 'record') this.#hearRecord(news);
      else if (news.type === 'left') this.#roster.left(news.node);
      else if (news.node !== this.node) this.#roster.heard(news.node, news.card);
      else if (news.type === 'beat') this.#hearOwnBeat();
    } catch (error) {
      const message = `ignoring an unreadable message on ${this.#channel}: ${describeError(error)}`;
      this.#report({ type: 'notice', level: 'warn', message });
    }
  }

  /** A newer gateway may have collections that this one lacks. */
  #hearRecord({ collection, key, stored }: RecordNews): void {
    if (Object.hasOwn(this.collections, collection)) this.collections[collection].absorb(key, stored);
  }

  #hearOwnBeat(): void {
    this.#unheardBeats = 0;
    for (const node of this.#roster.tick()) {
      this.#report({ type: 'notice', level: 'warn', message: `the node ${node} has stopped answering` });
      this.#run(() => this.#redis.hdel(this.#key('nodes'), node)).catch(() => undefined);
    }
  }
}

export async function openRedisStore(options: RedisOptions): Promise<Store> {
  const store = new RedisStore(options);
  await store.open();
  return Object.assign(store, store.collections as unknown as Collections);
}
