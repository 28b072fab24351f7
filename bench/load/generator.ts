/** One load generator: clients and their controlling server, with speech and floor control. It has a process to itself. */
import type { RemoteInfo, Socket } from 'node:dgram';
import { setTimeout } from 'node:timers/promises';
import type { Subject } from '../subjects/subject.js';
import { FLOOR_PORT, SPEECH_PORT, USERS, clientHost, serverHost, talkGroup, userOf } from './cast.js';
import { Clients, type Call, type Dialog } from './clients.js';
import * as canned from './messages.js';
import { Server } from './server.js';
import { bind, pace } from './wire.js';

const PACKETS_A_SECOND = 50;
/** Set-up keeps this many requests open, which no socket buffer overflows with. */
const WINDOW = 10;
/** Longer than any packet is delayed. What has not come by then is lost. */
const SETTLE_MS = 500;

type Target = Pick<Subject, 'calls' | 'host' | 'port'>;

async function repeat(count: number, work: () => Promise<unknown>) {
  let left = count;
  const lane = async () => {
    while (left-- > 0) await work();
  };
  await Promise.all(Array.from({ length: WINDOW }, lane));
}

export class Generator {
  readonly #number: number;
  readonly #target: Target;
  readonly #clients: Clients;
  readonly #server = new Server();
  /** Sessions with no call. Each call takes the one that has waited longest, so that all are used. */
  readonly #idle: Dialog[] = [];
  readonly #held: Call[] = [];
  readonly #running = new Set<Promise<void>>();
  readonly #counts = { started: 0, completed: 0, failed: 0, firstFailure: '', spoken: 0, heard: 0 };
  readonly #probes = new Map<number, { sentAt: number; delays: number[] }>();
  #sockets!: Record<'speech' | 'clientFloor' | 'serverFloor', Socket>;
  #stop = () => {};
  #users = 0;
  #probeSerial = 0;

  constructor(number: number, target: Target) {
    this.#number = number;
    this.#target = target;
    this.#clients = new Clients(number, target);
  }

  async listen() {
    const [client, server] = [clientHost(this.#number), serverHost(this.#number)];
    await this.#clients.listen();
    await this.#server.listen(server);
    await bind(server, SPEECH_PORT, () => this.#counts.heard++);
    this.#sockets = {
      speech: await bind(client, SPEECH_PORT, () => {}),
      clientFloor: await bind(client, FLOOR_PORT, (bytes, from) => this.#onClientFloor(bytes, from)),
      serverFloor: await bind(server, FLOOR_PORT, (bytes, from) => this.#onServerFloor(bytes, from)),
    };
  }

  /** Adds pre-established sessions, each of another user. A subject that takes plain calls needs none. */
  async establish(count: number) {
    if (this.#target.calls === 'plain') return;
    await repeat(count, async () => this.#idle.push(await this.#clients.preEstablish(this.#nextUser())));
  }

  /** Affiliates users, each to that many groups, at that rate. Gives the number of affiliations that were confirmed. */
  async affiliate(users: number, groupsEach: number, rate: number) {
    const requests: Promise<unknown>[] = [];
    const stop = pace(rate, (index) => {
      if (index >= users) return;
      const groups = Array.from({ length: groupsEach }, (_, nth) => talkGroup(index * groupsEach + nth));
      requests.push(this.#clients.affiliate(userOf(index), groups).catch(() => this.#counts.failed++));
    });
    while (requests.length < users) await setTimeout(SETTLE_MS);
    stop();
    await Promise.all(requests);
    for (let seen = -1; seen !== this.#server.affiliated.size; await setTimeout(4 * SETTLE_MS))
      seen = this.#server.affiliated.size;
    return this.#server.affiliated.size;
  }

  /** Starts calls at that rate until `finish`. With `renewEvery`, one call in so many ends its session and makes another. */
  startCalls(rate: number, holdMs: number, renewEvery = Infinity) {
    this.#stop = pace(rate, (serial) => {
      const call = this.#wholeCall(holdMs, (serial + 1) % renewEvery === 0);
      this.#running.add(call);
      void call.then(() => this.#running.delete(call));
    });
  }

  /** Sets up calls that stay, for `startSpeech` and `probeFloor`. */
  async hold(count: number) {
    await this.establish(count);
    await repeat(count, async () => this.#held.push(await this.#dial(this.#idle.shift())));
    await setTimeout(SETTLE_MS);
  }

  /** The client of each held call talks until `finish`. The packets are spread evenly in time. */
  startSpeech() {
    const streams = this.#held.map(({ ports }, index) => ({ ports, packet: canned.speechPacket(index + 1) }));
    this.#stop = pace(streams.length * PACKETS_A_SECOND, (serial) => {
      const { ports, packet } = streams[serial % streams.length];
      const frame = Math.floor(serial / streams.length);
      packet.writeUInt16BE(frame & 0xffff, 2);
      packet.writeUInt32BE(frame * 320, 4);
      this.#sockets.speech.send(packet, ports.speech, this.#target.host);
      this.#counts.spoken++;
    });
  }

  /**
   * The held calls ask for the floor and give it up by turns, whether or not the last answer has come, and the server
   * answers. Gives each message's time from socket to socket in ms, sorted, and the times of the same with no relay between.
   */
  async probeFloor(rate: number, seconds: number) {
    const relayed: number[] = [];
    const direct: number[] = [];
    const { clientFloor } = this.#sockets;
    const stop = pace(rate * 2, (serial) => {
      const turn = serial >> 1;
      const message = Math.floor(turn / this.#held.length) % 2 ? canned.FLOOR_RELEASE : canned.FLOOR_REQUEST;
      const { ports } = this.#held[turn % this.#held.length];
      if (serial % 2) this.#probe(clientFloor, message, FLOOR_PORT, serverHost(this.#number), direct);
      else this.#probe(clientFloor, message, ports.floor, this.#target.host, relayed);
    });
    await setTimeout(seconds * 1000);
    stop();
    await setTimeout(SETTLE_MS);
    const lost = this.#probes.size;
    this.#probes.clear();
    return { relayed: relayed.sort((a, b) => a - b), direct: direct.sort((a, b) => a - b), lost };
  }

  /** A call is `completed` once both the client and the server have seen it begin and end. */
  counts() {
    return { ...this.#counts, completed: Math.min(this.#counts.completed, this.#server.completed) };
  }

  /** Stops the calls or the speech, and waits for what is under way. */
  async finish() {
    this.#stop();
    await Promise.all(this.#running);
    await setTimeout(SETTLE_MS);
    return this.counts();
  }

  #nextUser() {
    return userOf(this.#users++ % USERS);
  }

  #dial(session: Dialog | undefined) {
    if (this.#target.calls === 'plain') return this.#clients.callPlainly(this.#nextUser());
    if (!session) throw new Error('every session has a call');
    return this.#clients.callOver(session);
  }

  async #wholeCall(holdMs: number, renew: boolean) {
    const counts = this.#counts;
    const session = this.#idle.shift();
    counts.started++;
    try {
      const call = await this.#dial(session);
      await setTimeout(holdMs);
      await call.leave();
      if (session && renew) await this.#clients.hangUp(session);
      if (session) this.#idle.push(renew ? await this.#clients.preEstablish(session.user) : session);
      counts.completed++;
    } catch (error) {
      counts.failed++;
      counts.firstFailure ||= String(error);
    }
  }

  /** The header's SSRC numbers the message, since neither relay changes it. */
  #probe(socket: Socket, message: Buffer, port: number, host: string, delays: number[]) {
    message.writeUInt32BE(++this.#probeSerial, 4);
    this.#probes.set(this.#probeSerial, { sentAt: performance.now(), delays });
    socket.send(message, port, host);
  }

  #arrived(bytes: Buffer) {
    const serial = bytes.readUInt32BE(4);
    const probe = this.#probes.get(serial);
    probe?.delays.push(performance.now() - probe.sentAt);
    this.#probes.delete(serial);
    return probe;
  }

  #onServerFloor(bytes: Buffer, { address, port }: RemoteInfo) {
    const probe = this.#arrived(bytes);
    const answer = bytes[0] === canned.FLOOR_REQUEST[0] ? canned.FLOOR_GRANTED : canned.FLOOR_IDLE;
    if (probe) this.#probe(this.#sockets.serverFloor, answer, port, address, probe.delays);
  }

  #onClientFloor(bytes: Buffer, { address, port }: RemoteInfo) {
    if (bytes[0] !== canned.CONNECT) return void this.#arrived(bytes);
    this.#sockets.clientFloor.send(canned.ACKNOWLEDGE, port, address);
    // The first field is the session identity: its id, its length, the session type, then the URI.
    this.#clients.connects.get(port)?.(bytes.toString('latin1', 15, 14 + bytes[13]));
  }
}
