/**
 * Speech sockets on Linux's own calls: epoll, recvfrom and sendto. A packet needs no new Buffer and no turn of
 * the event loop, as it does with node:dgram. The thread waits in epoll_wait, so whoever sends it a message must also ring its doorbell.
 */
import type { Endpoint } from '../../runtime/address.js';
import { familyOf } from '../ports/addresses.js';
import { loadMarker } from './dscp.js';
import { loadLibc, type CFunction } from './libc.js';
import type { MediaSocket, PacketHandler, SendFault, Sockets } from './socket.js';
import {
  ADDRESS_FAMILY,
  LONGEST_SOCKET_ADDRESS,
  readSocketAddress,
  writeSocketAddress,
} from './socket-address.js';

const CLOEXEC = 0o2000000;
const NONBLOCKING_DATAGRAMS = 2 | 0o4000 | CLOEXEC;
const IPV6_ONLY = [41, 26, Int32Array.of(1), 4] as const;
const [EPOLL_ADD, EPOLL_DELETE, READABLE, DUPLICATE_CLOEXEC] = [1, 2, 1, 1030];
/** The 32-bit words of an epoll_event, which x86-64 packs, and the one of them that holds the descriptor. */
const [EVENT_WORDS, DESCRIPTOR_WORD] = process.arch === 'x64' ? [3, 1] : [4, 2];
const MOST_EVENTS = 512;

/** Waking for each packet costs more than relaying it. So after relaying some, the thread lets the next gather. */
const GATHER_MS = 1;
/** Timers run between waits, so none is later than this. The long wait is for a thread that has gone quiet. */
const [SHORT_WAIT_MS, LONG_WAIT_MS] = [20, 250];
const QUIET_AFTER_WAITS = 200;
/** These keep a flood from shutting out timers. A round reads one packet from each socket that has any. */
const MOST_ROUNDS = 16;
const MOST_TO_CATCH_UP = 256;

const PROTOTYPES = {
  socket: 'int socket(int, int, int)',
  bind: 'int bind(int, const void *, uint32_t)',
  setsockopt: 'int setsockopt(int, int, int, const void *, uint32_t)',
  close: 'int close(int)',
  read: 'int read(int, void *, size_t)',
  recvfrom: 'int recvfrom(int, void *, size_t, int, void *, void *)',
  sendto: 'int sendto(int, const void *, size_t, int, const void *, uint32_t)',
  poll: 'int poll(void *, unsigned long, int)',
  epollCreate: 'int epoll_create1(int)',
  epollControl: 'int epoll_ctl(int, int, int, const void *)',
  epollWait: 'int epoll_wait(int, void *, int, int)',
} as const;
type Calls = Record<keyof typeof PROTOTYPES, CFunction>;

let fcntl: CFunction | undefined;

/** A second descriptor for a socket, to give to another thread. Each thread then closes its own. */
export function duplicateDescriptor(descriptor: number): number {
  const libc = loadLibc();
  fcntl ??= libc.func('int fcntl(int, int, int)');
  return libc.checked(fcntl(descriptor, DUPLICATE_CLOEXEC, 0), 'fcntl');
}

/** One thread's sockets all receive into these. */
const packet = Buffer.alloc(65536);
const sender = Buffer.alloc(LONGEST_SOCKET_ADDRESS);
const senderWords = new Int32Array(sender.buffer, sender.byteOffset, LONGEST_SOCKET_ADDRESS / 4);
const senderLength = new Int32Array(1);
const views: Buffer[] = [];
const LONGEST_KEPT_VIEW = 1500;

function viewOfPacket(length: number): Buffer {
  if (length > LONGEST_KEPT_VIEW) return packet.subarray(0, length);
  return (views[length] ??= packet.subarray(0, length));
}

class EpollSocket implements MediaSocket {
  onPacket: PacketHandler = () => undefined;
  readonly #calls: Calls;
  readonly #onClose: () => void;
  /** The last source and destination, in both forms. They seldom change. */
  #source: { readonly words: readonly number[]; readonly endpoint: Endpoint } | undefined;
  #destination: { readonly bytes: Buffer; readonly endpoint: Endpoint } | undefined;

  constructor(
    readonly descriptor: number,
    calls: Calls,
    onClose: () => void,
  ) {
    this.#calls = calls;
    this.#onClose = onClose;
  }

  /** False if there was no packet. */
  receive(): boolean {
    senderLength[0] = LONGEST_SOCKET_ADDRESS;
    const length = this.#calls.recvfrom(this.descriptor, packet, packet.length, 0, sender, senderLength);
    if (length < 0) return false;
    this.onPacket(viewOfPacket(length), this.#lastSender());
    return true;
  }

  send(bytes: Buffer, to: Endpoint): SendFault | undefined {
    if (this.#destination?.endpoint !== to)
      this.#destination = { bytes: writeSocketAddress(to), endpoint: to };
    const address = this.#destination.bytes;
    if (this.#calls.sendto(this.descriptor, bytes, bytes.length, 0, address, address.length) >= 0)
      return undefined;
    return loadLibc().lastError() === 'EAGAIN' ? 'send-queue-full' : 'send-failed';
  }

  catchUp(done: () => void): void {
    for (let read = 0; read < MOST_TO_CATCH_UP && this.receive();) read++;
    done();
  }

  close(): void {
    this.#onClose();
  }

  #lastSender(): Endpoint {
    const known = this.#source;
    if (known) {
      let same = 0;
      while (same < known.words.length && known.words[same] === senderWords[same]) same++;
      if (same === known.words.length) return known.endpoint;
    }
    const endpoint = readSocketAddress(sender);
    this.#source = {
      words: [...senderWords.subarray(0, familyOf(endpoint.address) === 4 ? 2 : 6)],
      endpoint,
    };
    return endpoint;
  }
}

export class EpollSockets implements Sockets {
  readonly #libc = loadLibc();
  readonly #calls = Object.fromEntries(
    Object.entries(PROTOTYPES).map(([name, prototype]) => [name, this.#libc.func(prototype)]),
  ) as Calls;
  readonly #mark = loadMarker();
  readonly #epoll = this.#libc.checked(this.#calls.epollCreate(CLOEXEC), 'epoll_create1');
  readonly #events = new Int32Array(MOST_EVENTS * EVENT_WORDS);
  readonly #event = new Int32Array(EVENT_WORDS);
  readonly #rings = Buffer.alloc(8);
  readonly #sockets = new Map<number, EpollSocket>();
  readonly #doorbell: number;
  /** A pollfd that waits for the doorbell alone. */
  readonly #doorbellOnly: Int32Array;
  #onRing = (): void => undefined;
  #busy = false;
  #emptyWaits = 0;
  #stopped = false;

  constructor(doorbell: number) {
    this.#doorbell = doorbell;
    this.#doorbellOnly = Int32Array.of(doorbell, READABLE);
    this.#watch(doorbell);
  }

  /** `onRing` must read the thread's messages. It runs before any packet that came after the ring. */
  start(onRing: () => void): void {
    this.#onRing = onRing;
    setImmediate(this.#turn);
  }

  stop(): void {
    this.#stopped = true;
  }

  bind(at: Endpoint, dscp: number): Promise<MediaSocket> {
    return new Promise((resolve) => {
      const family = ADDRESS_FAMILY[familyOf(at.address)];
      const descriptor = this.#libc.checked(this.#calls.socket(family, NONBLOCKING_DATAGRAMS, 0), 'socket');
      try {
        this.#bind(descriptor, at, dscp);
        resolve(this.adopt(descriptor));
      } catch (error) {
        this.#calls.close(descriptor);
        throw error;
      }
    });
  }

  adopt(descriptor: number): MediaSocket {
    this.#watch(descriptor);
    const socket = new EpollSocket(descriptor, this.#calls, () => this.#close(descriptor));
    this.#sockets.set(descriptor, socket);
    return socket;
  }

  #bind(descriptor: number, at: Endpoint, dscp: number): void {
    const family = familyOf(at.address);
    if (family === 6) this.#libc.checked(this.#calls.setsockopt(descriptor, ...IPV6_ONLY), 'setsockopt');
    const address = writeSocketAddress(at);
    this.#libc.checked(this.#calls.bind(descriptor, address, address.length), 'bind');
    if (dscp !== 0) this.#mark(descriptor, family, dscp);
  }

  #watch(descriptor: number): void {
    this.#event[0] = READABLE;
    this.#event[DESCRIPTOR_WORD] = descriptor;
    this.#libc.checked(
      this.#calls.epollControl(this.#epoll, EPOLL_ADD, descriptor, this.#event),
      'epoll_ctl',
    );
  }

  /** Closing alone would leave it watched while another thread has a descriptor for the same socket. */
  #close(descriptor: number): void {
    this.#sockets.delete(descriptor);
    this.#calls.epollControl(this.#epoll, EPOLL_DELETE, descriptor, this.#event);
    this.#calls.close(descriptor);
  }

  readonly #turn = (): void => {
    if (this.#stopped) {
      this.#calls.close(this.#epoll);
      return;
    }
    try {
      if (this.#busy) this.#calls.poll(this.#doorbellOnly, 1, GATHER_MS);
      let packets = this.#round(this.#emptyWaits < QUIET_AFTER_WAITS ? SHORT_WAIT_MS : LONG_WAIT_MS);
      this.#busy = packets > 0;
      for (let round = 1; packets > 0 && round < MOST_ROUNDS; round++) packets = this.#round(0);
      // With packets still waiting there is nothing to gather.
      if (packets > 0) this.#busy = false;
    } finally {
      setImmediate(this.#turn);
    }
  };

  /** Gives the number of packets read. A full list of events may have left the doorbell out. */
  #round(waitMs: number): number {
    const events = this.#events;
    const count = this.#calls.epollWait(this.#epoll, events, MOST_EVENTS, waitMs);
    this.#emptyWaits = count > 0 ? 0 : this.#emptyWaits + 1;
    let rung = count === MOST_EVENTS;
    for (let n = 0; n < count; n++) rung ||= events[n * EVENT_WORDS + DESCRIPTOR_WORD] === this.#doorbell;
    if (rung && this.#calls.read(this.#doorbell, this.#rings, this.#rings.length) > 0) this.#onRing();
    let packets = 0;
    for (let n = 0; n < count; n++)
      if (this.#sockets.get(events[n * EVENT_WORDS + DESCRIPTOR_WORD] ?? -1)?.receive()) packets++;
    return packets;
  }
}
