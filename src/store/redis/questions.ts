/**
 * Lets a node put a question to the other nodes, through Redis. It has connections of its own, so that a long answer
 * never delays the store's writes or heartbeats.
 */
import type { Redis } from 'ioredis';
import type { RedisConfig } from '../../config/sections/state.js';
import { randomHex } from '../../runtime/random.js';
import type { OtherNodes, Reply } from '../other-nodes.js';
import { hangUp, RedisServer } from './server.js';

const RETRY_MS = 2000;
const PATIENCE_MS = 3000;
/** In the channels' names, so that nodes of a release with another form do not hear each other. */
const VERSION = 1;

interface Envelope {
  readonly id: string;
  readonly node: string;
  readonly body: unknown;
}

export class RedisQuestions implements OtherNodes {
  readonly #server: RedisServer;
  readonly #node: string;
  readonly #channel: string;
  readonly #waiting = new Map<string, (reply: Reply) => void>();
  #answer: ((question: unknown) => Promise<unknown>) | undefined;
  /** The first publishes, and the second listens. */
  #connections: Redis[] = [];
  #connecting: Promise<void> = Promise.resolve();
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(config: RedisConfig, directory: string, node: string) {
    this.#server = new RedisServer(config, directory);
    this.#node = node;
    this.#channel = `${this.#server.channel}:questions-${VERSION}`;
  }

  serve(answer: (question: unknown) => Promise<unknown>): void {
    this.#answer = answer;
    this.#connecting = this.#connect();
  }

  async ask(question: unknown): Promise<Reply[]> {
    const id = randomHex(8);
    const replies: Reply[] = [];
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      let expected = Infinity;
      const check = (): void => (replies.length >= expected ? resolve() : undefined);
      timer = setTimeout(resolve, PATIENCE_MS);
      this.#waiting.set(id, (reply) => {
        replies.push(reply);
        check();
      });
      void this.#publish(this.#channel, id, question).then((listeners) => {
        // This node hears its own question too.
        expected = listeners - 1;
        check();
      });
    });
    clearTimeout(timer);
    this.#waiting.delete(id);
    return replies;
  }

  /** Call it when Redis may have moved. */
  reconnect(): void {
    this.#disconnect();
    if (!this.#closed)
      this.#retry = setTimeout(() => void (this.#connecting = this.#connect()), RETRY_MS).unref();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#connecting;
    this.#disconnect();
  }

  async #connect(): Promise<void> {
    try {
      await this.#server.locate();
      await this.#open();
      const listener = await this.#open();
      listener.on('message', (channel: string, text: string) => void this.#hear(channel, text));
      await listener.subscribe(this.#channel, `${this.#channel}:${this.#node}`);
    } catch {
      // The store reports that Redis is away, and why. Meanwhile each node shows itself, and names the others as missing.
      this.reconnect();
    }
  }

  async #open(): Promise<Redis> {
    const connection: Redis = await this.#server.connect(() => {
      if (this.#connections.includes(connection)) this.reconnect();
    });
    this.#connections.push(connection);
    return connection;
  }

  #disconnect(): void {
    clearTimeout(this.#retry);
    for (const connection of this.#connections.splice(0)) hangUp(connection);
  }

  /** Gives how many heard it. */
  async #publish(channel: string, id: string, body: unknown): Promise<number> {
    const envelope: Envelope = { id, node: this.#node, body };
    return (await this.#connections[0]?.publish(channel, JSON.stringify(envelope)).catch(() => 0)) ?? 0;
  }

  async #hear(channel: string, text: string): Promise<void> {
    try {
      const { id, node, body } = JSON.parse(text) as Envelope;
      if (channel !== this.#channel) this.#waiting.get(id)?.({ node, body });
      else if (node !== this.#node)
        await this.#publish(`${this.#channel}:${node}`, id, await this.#answer?.(body));
    } catch {
      // A question that cannot be read or answered gets no reply, and its asker names this node as missing.
    }
  }
}
