/** The bus over WebSocket. It listens only while someone is connected, and drops a reader that does not keep up. */
import type { WebSocket } from '@fastify/websocket';
import { redacted } from '../inspect/redacted.js';
import { describeError } from '../runtime/errors.js';
import type { EventBus } from '../telemetry/event-bus.js';
import type { GatewayEvent } from '../telemetry/events.js';
import { redactSip } from '../telemetry/redact.js';

const MOST_READERS = 32;
/** Unsent bytes for one reader, beyond what the system buffers. */
const MOST_BUFFERED = 2 ** 20;
/** Events that wait for the next turn of the event loop. More than this in one turn are counted as missed. */
const MOST_QUEUED = 5000;
/** The least time between two notices of change. */
const CHANGE_MS = 500;
const TRY_AGAIN_LATER = 1013;

/** Whole messages are in the history. The stream says only that one crossed. */
function plain(event: GatewayEvent): object {
  if (event.type === 'floor') return { ...event, bytes: event.bytes.length };
  if (event.type === 'notice')
    return { ...event, error: event.error === undefined ? undefined : describeError(event.error) };
  if (event.type !== 'sip') return event;
  const { direction, transport, local, remote, callId, bytes } = event.traffic;
  const line = redactSip(bytes.subarray(0, Math.max(0, bytes.indexOf('\n'))))
    .toString()
    .trim();
  return {
    type: 'sip',
    interface: event.interface,
    direction,
    transport,
    local,
    remote,
    callId,
    line,
    bytes: bytes.length,
  };
}

export class EventStream {
  readonly #bus: EventBus;
  /** Each reader of events, with the types that it wants, if not all. */
  readonly #readers = new Map<WebSocket, ReadonlySet<string> | undefined>();
  readonly #watchers = new Set<WebSocket>();
  #unsubscribe: (() => void) | undefined;
  #queue: [GatewayEvent, number][] = [];
  #missed = 0;
  #changeTimer: NodeJS.Timeout | undefined;

  constructor(bus: EventBus) {
    this.#bus = bus;
  }

  /** Sends each event as one JSON message. */
  addReader(socket: WebSocket, types: readonly string[] | undefined): void {
    if (this.#admit(socket)) this.#readers.set(socket, types && new Set(types));
  }

  /** Sends only a notice that something has happened, which costs a busy gateway next to nothing. */
  addWatcher(socket: WebSocket): void {
    if (this.#admit(socket)) this.#watchers.add(socket);
  }

  #admit(socket: WebSocket): boolean {
    if (this.#readers.size + this.#watchers.size >= MOST_READERS) {
      socket.close(TRY_AGAIN_LATER, `past the limit of ${MOST_READERS} streams`);
      return false;
    }
    socket.once('close', () => this.#remove(socket));
    this.#unsubscribe ??= this.#bus.subscribe((event, at) => this.#take(event, at));
    return true;
  }

  #remove(socket: WebSocket): void {
    this.#readers.delete(socket);
    this.#watchers.delete(socket);
    if (this.#readers.size + this.#watchers.size > 0) return;
    this.#unsubscribe?.();
    clearTimeout(this.#changeTimer);
    this.#unsubscribe = this.#changeTimer = undefined;
  }

  #take(event: GatewayEvent, at: number): void {
    if (this.#watchers.size > 0) {
      this.#changeTimer ??= setTimeout(() => {
        this.#changeTimer = undefined;
        for (const socket of this.#watchers) this.#send(socket, '{"type":"changed"}');
      }, CHANGE_MS);
    }
    if (this.#readers.size === 0) return;
    if (this.#queue.length === 0) setImmediate(() => this.#flush());
    if (this.#queue.length < MOST_QUEUED) this.#queue.push([event, at]);
    else this.#missed++;
  }

  #flush(): void {
    const [queue, count] = [this.#queue, this.#missed];
    this.#queue = [];
    this.#missed = 0;
    for (const [event, at] of queue) {
      let text: string | undefined;
      for (const [socket, types] of this.#readers) {
        if (types?.has(event.type) === false) continue;
        this.#send(socket, (text ??= JSON.stringify(redacted({ at, ...plain(event) }))));
      }
    }
    if (count > 0)
      for (const socket of this.#readers.keys())
        this.#send(socket, JSON.stringify({ type: 'missed', count }));
  }

  #send(socket: WebSocket, text: string): void {
    if (socket.bufferedAmount > MOST_BUFFERED) {
      this.#remove(socket);
      socket.terminate();
    } else socket.send(text);
  }
}
