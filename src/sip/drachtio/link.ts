/** The control link to a drachtio server: authentication, commands and their replies, supervision and reconnection. */
import type { DrachtioConfig } from '../../config/sections/drachtio.js';
import { systemClock, type Timer } from '../../runtime/clock.js';
import { NOT_DRACHTIO, openWire, type Wire } from './wire.js';

/** The `|`-separated fields that follow a frame's type or a reply's verdict, and the SIP message under them. */
export interface Frame {
  readonly fields: readonly string[];
  readonly text: string;
}

/** A string is the reason for a failure. */
export type Reply = Frame | string;

export interface LinkEvents {
  /** `greeting` holds the server's advertised addresses, its version and its bound addresses. */
  onUp(greeting: readonly string[]): void;
  /** After each loss and each failed attempt to connect. */
  onDown(cause: string): void;
  onSip(frame: Frame): void;
  onError(error: unknown): void;
}

export const LINK_DOWN = 'the control link is down';

const METHODS = [
  'invite',
  'register',
  'message',
  'options',
  'info',
  'notify',
  'subscribe',
  'publish',
  'refer',
];
const PING_MS = 2000;
const MOST_CHECKS = 3;
const START_MS = 100;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 1000;

/**
 * The server reads up to 8,192 bytes at a time into a ring of 12,228, overwriting what it has not yet parsed. So
 * nothing may follow a command longer than the difference until that command has been answered.
 */
const LONGEST_UNPACED_BYTES = 3900;

interface Command {
  readonly text: string;
  readonly onReply: ((reply: Reply) => void) | undefined;
}

/** Its timers watch another process, so they run on real time whichever clock the gateway has. */
export class ControlLink {
  readonly #config: DrachtioConfig;
  readonly #events: LinkEvents;
  readonly #awaited = new Map<string, Command['onReply']>();
  #wire: Wire | undefined;
  #timer: Timer | undefined;
  #up = false;
  #retryMs = FIRST_RETRY_MS;
  /** The id of a long command that the server has yet to answer, and those that wait behind it. */
  #pacing: string | undefined;
  #unsent: Command[] = [];
  /** Frames that wait for the next turn of the event loop. */
  #held: string[] | undefined;
  #closing: Promise<void> | undefined;
  #onClosed: (() => void) | undefined;

  constructor(config: DrachtioConfig, events: LinkEvents) {
    this.#config = config;
    this.#events = events;
  }

  get up(): boolean {
    return this.#up;
  }

  connect(): void {
    this.#wire = openWire(this.#config.host, this.#config.port, {
      onOpen: () => this.#authenticate(this.#retryMs > FIRST_RETRY_MS),
      onFrame: (text) => this.#receive(text),
      onClose: (cause) => this.#lost(cause),
    });
    this.#supervise();
  }

  /** `onReply` runs exactly once, and never before this returns. */
  command(text: string, onReply?: (reply: Reply) => void): void {
    if (!this.#up) queueMicrotask(() => onReply?.(LINK_DOWN));
    else if (this.#pacing === undefined) this.#write({ text, onReply });
    else this.#unsent.push({ text, onReply });
  }

  /** Reads no further frame until whatever awaits a promise that has just settled has run. */
  yieldTurn(): void {
    if (this.#held !== undefined) return;
    const held: string[] = (this.#held = []);
    setImmediate(() => {
      if (this.#held !== held) return;
      this.#held = undefined;
      for (const text of held) this.#receive(text);
    });
  }

  /** Asks the server for the requests that it receives. */
  takeRequests(): void {
    for (const method of METHODS) this.command(`route|${method}`);
  }

  /** Closes this connection, and tries again as after any loss. */
  drop(cause: string): void {
    this.#wire?.destroy(cause);
  }

  /** Waits until the server has taken every command. Safe to repeat. */
  close(): Promise<void> {
    return (this.#closing ??= new Promise((resolve) => {
      this.#onClosed = resolve;
      const wire = this.#wire;
      if (wire === undefined) {
        this.#timer?.cancel();
        resolve();
      } else if (this.#up) this.command('ping', () => wire.end());
      else wire.destroy('closed');
    }));
  }

  #write({ text, onReply }: Command): void {
    const id = this.#wire?.send(text);
    if (id === undefined) return;
    this.#awaited.set(id, onReply);
    if (Buffer.byteLength(text) > LONGEST_UNPACED_BYTES) this.#pacing = id;
  }

  /**
   * A server takes connections a moment before it has its SIP stack. Until then it lists only some of its addresses,
   * and a SIP command crashes it. So one that may be starting is greeted twice.
   */
  #authenticate(mayBeStarting: boolean): void {
    const wire = this.#wire;
    const onReply = (reply: Reply): void => {
      if (typeof reply === 'string') {
        this.drop(`it refused the secret (${reply})`);
        return;
      }
      if (mayBeStarting) {
        systemClock.after(START_MS, () => {
          if (wire === this.#wire) this.#authenticate(false);
        });
        return;
      }
      this.#up = true;
      this.#retryMs = FIRST_RETRY_MS;
      this.#events.onUp(reply.fields);
    };
    this.#write({ text: `authenticate|${this.#config.secret}|`, onReply });
  }

  /**
   * A host that has vanished, or a server that hangs, closes no connection. One thread of the server answers pings
   * and another SIP commands, so it is the oldest unanswered command of any kind that is watched.
   */
  #supervise(overdue?: string, checks = 0): void {
    this.#timer = systemClock.after(PING_MS, () => {
      if (this.#closing === undefined) this.command('ping');
      const [oldest] = this.#awaited.keys();
      if (oldest !== overdue) this.#supervise(oldest, 1);
      else if (checks < MOST_CHECKS) this.#supervise(oldest, checks + 1);
      else this.drop('it does not answer');
    });
  }

  #receive(frame: string): void {
    if (this.#held !== undefined) {
      this.#held.push(frame);
      return;
    }
    const end = frame.indexOf('\r\n');
    const fields = (end < 0 ? frame : frame.slice(0, end)).split('|');
    const text = end < 0 ? '' : frame.slice(end + 2);
    const [, type, id = '', verdict, reason = 'no reason given'] = fields;
    try {
      if (type === 'sip') this.#events.onSip({ fields: fields.slice(2), text });
      else if (type === 'response')
        this.#answer(id, verdict === 'OK' ? { fields: fields.slice(4), text } : reason);
      else if (!this.#up) this.drop(NOT_DRACHTIO);
    } catch (error) {
      this.#events.onError(error);
    }
  }

  #answer(id: string, reply: Reply): void {
    if (id === this.#pacing) {
      this.#pacing = undefined;
      for (const { text, onReply } of this.#unsent.splice(0)) this.command(text, onReply);
    }
    const onReply = this.#awaited.get(id);
    this.#awaited.delete(id);
    onReply?.(reply);
  }

  #lost(cause: string): void {
    const unanswered = [...this.#awaited.values(), ...this.#unsent.map(({ onReply }) => onReply)];
    this.#awaited.clear();
    this.#unsent = [];
    this.#wire = this.#pacing = this.#held = undefined;
    this.#up = false;
    this.#timer?.cancel();
    if (this.#closing === undefined) {
      this.#timer = systemClock.after(this.#retryMs, () => this.connect());
      this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
      this.#events.onDown(cause);
    }
    for (const onReply of unanswered) onReply?.(LINK_DOWN);
    this.#onClosed?.();
  }
}
