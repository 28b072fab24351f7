/** One load generator: clients and their controlling server, with speech and floor control. It has a process to itself. */
import { setTimeout } from 'node:timers/promises';
import type { Target } from '../subjects/subject.js';
import { FLOOR_PORT, USERS, serverHost, talkGroup, userOf } from './cast.js';
import { Clients, type Call, type Dialog } from './clients.js';
import { Floor } from './floor.js';
import { FLOOR_RELEASE, FLOOR_REQUEST } from './messages.js';
import { spkOf, srtcpUnder } from './protection.js';
import { Server } from './server.js';
import { Speech } from './speech.js';
import { PATIENCE_MS, Refused, expect } from './transactions.js';
import { pace } from './wire.js';

/** Each timed call has one talk burst of this many packets. */
export const PACKETS_IN_A_CALL = 10;
/** Set-up keeps this many requests open, which no socket buffer overflows with. */
const WINDOW = 10;
/** Affiliation keeps this many unconfirmed, so that it goes as fast as the subject can. */
const UNCONFIRMED = 200;
const WARM_UP_STEPS = [0.25, 0.5, 0.75, 1, 1, 1];
/** Longer than any packet is delayed. What has not come by then is lost. */
const SETTLE_MS = 500;

async function repeat(count: number, work: (index: number) => Promise<unknown>) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: WINDOW }, lane));
}

/** As a radio would: it tries again after a 503, when it is told to, and once after no answer. */
async function persistently<T>(request: () => Promise<T>, timedOut = false): Promise<T> {
  try {
    return await request();
  } catch (error) {
    const refused = error instanceof Refused;
    if (refused ? !(error.retryAfter > 0) : timedOut) throw error;
    if (refused) await setTimeout(error.retryAfter * 1000);
    return persistently(request, timedOut || !refused);
  }
}

export class Generator {
  readonly #number: number;
  readonly #target: Target;
  readonly #floor = new Floor();
  readonly #speech: Speech;
  readonly #clients: Clients;
  readonly #server: Server;
  /** Sessions with no call. Each call takes the one that has waited longest, so that all are used. */
  readonly #idle: Dialog[] = [];
  readonly #held: Call[] = [];
  readonly #running = new Set<Promise<void>>();
  readonly #counts = { started: 0, completed: 0, failed: 0, firstFailure: '', longestSetUpMs: 0 };
  #stop = () => {};
  #users = 0;

  constructor(number: number, target: Target) {
    this.#number = number;
    this.#target = target;
    this.#speech = new Speech(number, target.host);
    this.#clients = new Clients(number, target, this.#floor);
    this.#server = new Server(number, target);
    if (target.tls) this.#floor.serverKey = srtcpUnder(spkOf(number));
  }

  async listen() {
    await Promise.all([this.#clients.listen(), this.#server.listen(), this.#floor.listen(this.#number)]);
  }

  /** Adds pre-established sessions, each of another user from `firstUser` on. A subject that takes INVITEs needs none. */
  async establish(count: number, firstUser = this.#users) {
    if (this.#target.calls !== 'session') return;
    this.#users = firstUser + count;
    await repeat(count, async (n) =>
      this.#idle.push(await this.#clients.preEstablish(userOf(firstUser + n))),
    );
  }

  /** Affiliates users, each to that many groups. Gives the number of affiliations that were confirmed. */
  async affiliate(users: number, groupsEach: number) {
    await repeat(users, async (index) => {
      await this.#confirmed(index * groupsEach - UNCONFIRMED);
      const groups = Array.from({ length: groupsEach }, (_, nth) => talkGroup(index * groupsEach + nth));
      await persistently(() => this.#clients.affiliate(userOf(index), groups));
    });
    await this.#confirmed(users * groupsEach);
    return this.#server.affiliated.size;
  }

  /** A radio for each token logs on and affiliates, all at once, and the first `sessions` make one. Gives the seconds. */
  async powerOn(tokens: string[], sessions: number) {
    const start = performance.now();
    const radios = tokens.map(async (token, index) => {
      const user = userOf(index);
      await persistently(() => this.#clients.logOn(user, token));
      await persistently(() => this.#clients.affiliate(user, [talkGroup(index)]));
      if (index < sessions) await persistently(() => this.#clients.preEstablish(user));
    });
    await Promise.all(radios);
    await this.#confirmed(tokens.length);
    return (performance.now() - start) / 1000;
  }

  /** The server invites so many of the idle sessions' users at once. Gives the ms until the last has its Connect. */
  async groupCall(members: number) {
    const sessions = this.#idle.slice(0, members);
    const invitations = sessions.map(({ user }) => this.#server.invitation(user));
    const connects = Promise.all(
      sessions.map(({ ports }) => expect(this.#floor.connects, ports.floor, 'Connect')),
    );
    const start = performance.now();
    const answers = Promise.all(invitations.map((send) => send()));
    const [ms, hangUps] = await Promise.all([connects.then(() => performance.now() - start), answers]);
    await repeat(members, (n) => hangUps[n]());
    await setTimeout(SETTLE_MS);
    return ms;
  }

  /** Starts calls at that rate until `finish`. With `renewEvery`, one call in so many ends its session and makes another. */
  startCalls(rate: number, holdMs: number, { renewEvery = Infinity, emergency = false } = {}) {
    this.#stop();
    this.#stop = pace(rate, (serial) => {
      const call = this.#wholeCall(holdMs, (serial + 1) % renewEvery === 0, emergency);
      this.#running.add(call);
      void call.then(() => this.#running.delete(call));
    });
  }

  /** Raises the rate of calls by steps, since code that is not yet compiled cannot take it all. Failures so far are forgotten. */
  async warmUp(rate: number, holdMs: number, seconds: number) {
    for (const share of WARM_UP_STEPS) {
      this.startCalls(rate * share, holdMs);
      await setTimeout((seconds * 1000) / WARM_UP_STEPS.length);
    }
    const counts = this.#counts;
    Object.assign(counts, { started: counts.started - counts.failed, failed: 0, firstFailure: '' });
  }

  /** Brings the calls that stay, for `startSpeech` and `probeFloor`, up to this number. */
  async hold(count: number) {
    const more = count - this.#held.length;
    await this.establish(more);
    await repeat(more, async () => this.#held.push(await this.#dial(this.#idle.shift())));
    await setTimeout(SETTLE_MS);
  }

  /** Both ends of each held call talk until `finish`. It settles once they all do. */
  async startSpeech() {
    const clientPorts = this.#held.map(({ ports }) => ports.speech);
    await setTimeout(1000 * this.#speech.startStreams(clientPorts, [...this.#server.speechPorts.values()]));
  }

  async startDirectSpeech(streams: number) {
    await setTimeout(1000 * this.#speech.startDirectStreams(streams));
  }

  /**
   * The held calls take turns to ask for the floor, send a packet of speech, and release it, and the server answers.
   * Gives each message's time from socket to socket in ms, sorted, and the times of the same with no relay between.
   */
  async probeFloor(rate: number, seconds: number) {
    const [relayed, direct]: number[][] = [[], []];
    const probes: Promise<unknown>[] = [];
    let lost = 0;
    const stop = pace(rate * 2, (serial) => {
      const turn = serial >> 1;
      const round = Math.floor(turn / this.#held.length);
      const { ports } = this.#held[turn % this.#held.length];
      const [times, to] =
        serial % 2
          ? [direct, { address: serverHost(this.#number), port: FLOOR_PORT }]
          : [relayed, { address: this.#target.host, port: ports.floor }];
      const asks = round % 2 === 0;
      const probe = this.#floor.exchange(asks ? FLOOR_REQUEST : FLOOR_RELEASE, to).then((delays) => {
        times.push(...delays);
        if (asks && times === relayed) this.#speech.sayNow(ports.speech, round);
      });
      probes.push(probe.catch(() => lost++));
    });
    await setTimeout(seconds * 1000);
    stop();
    await Promise.all(probes);
    return { relayed: relayed.sort((a, b) => a - b), direct: direct.sort((a, b) => a - b), lost };
  }

  /** A call is `completed` once both the client and the server have seen it begin and end. */
  counts() {
    const completed = Math.min(this.#counts.completed, this.#server.completed);
    return { ...this.#counts, ...this.#speech.counts(), completed };
  }

  /** Stops the calls and the speech, and waits for what is under way. */
  async finish() {
    this.#stop();
    this.#speech.stopStreams();
    await Promise.all(this.#running);
    await setTimeout(SETTLE_MS);
    for (let heard = -1; heard < (heard = this.counts().heard);) await setTimeout(SETTLE_MS / 10);
    return this.counts();
  }

  /** Waits until the server has confirmed so many affiliations. Rejects if they stop coming. */
  async #confirmed(count: number) {
    const { affiliated } = this.#server;
    for (let [seen, since] = [0, performance.now()]; affiliated.size < count; await setTimeout(10)) {
      if (affiliated.size > seen) [seen, since] = [affiliated.size, performance.now()];
      if (performance.now() - since > 2 * PATIENCE_MS)
        throw new Error(`only ${seen} affiliations were confirmed`);
    }
  }

  #dial(session: Dialog | undefined, emergency = false) {
    if (this.#target.calls !== 'session') return this.#clients.callPlainly(userOf(this.#users++ % USERS));
    if (!session) throw new Error('every session has a call');
    return this.#clients.callOver(session, emergency);
  }

  async #wholeCall(holdMs: number, renew: boolean, emergency: boolean) {
    const counts = this.#counts;
    const session = this.#idle.shift();
    counts.started++;
    try {
      const start = performance.now();
      const call = await this.#dial(session, emergency);
      counts.longestSetUpMs = Math.max(counts.longestSetUpMs, performance.now() - start);
      await Promise.all([this.#talk(call), setTimeout(holdMs)]);
      await call.leave();
      if (session && renew) await this.#clients.hangUp(session);
      if (session) this.#idle.push(renew ? await this.#clients.preEstablish(session.user) : session);
      counts.completed++;
    } catch (error) {
      if (session && error instanceof Refused) this.#idle.push(session);
      counts.failed++;
      counts.firstFailure ||= String(error);
    }
  }

  async #talk({ ports }: Call) {
    const to = { address: this.#target.host, port: ports.floor };
    await this.#floor.exchange(FLOOR_REQUEST, to);
    await this.#speech.burst(ports.speech, PACKETS_IN_A_CALL);
    await this.#floor.exchange(FLOOR_RELEASE, to);
  }
}
