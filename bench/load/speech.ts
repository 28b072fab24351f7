/** A generator's speech: long streams both ways in calls that are held, and short bursts in the others. */
import { SPEECH_PORT, clientHost, serverHost } from './cast.js';
import { SpeechSocket } from './speech-socket.js';

export const PACKETS_A_SECOND = 50;
const FRAME_MS = 1000 / PACKETS_A_SECOND;
/** Streams begin at this rate, not all in one instant. */
const NEW_STREAMS_A_SECOND = 2000;
/** A generator that falls further behind skips packets, and its count of those spoken shows that. */
const MOST_BEHIND_MS = 200;

interface Burst {
  port: number;
  startedAt: number;
  frame: number;
  frames: number;
  done(): void;
}

export class Speech {
  readonly #generator: number;
  readonly #client: SpeechSocket;
  readonly #server: SpeechSocket;
  readonly #bursts = new Set<Burst>();
  #streams: { socket: SpeechSocket; port: number }[] = [];
  #startedAt = 0;
  #serial = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(generator: number, subjectHost: string) {
    this.#generator = generator;
    this.#client = new SpeechSocket(clientHost(generator));
    this.#server = new SpeechSocket(serverHost(generator));
    for (const socket of [this.#client, this.#server]) socket.aimAt(subjectHost);
  }

  counts() {
    this.#exchange();
    const [client, server] = [this.#client, this.#server];
    return { spoken: client.spoken + server.spoken, heard: client.heard + server.heard };
  }

  /** A stream to each of the subject's ports, with the packets spread evenly in time. Gives the seconds until all run. */
  startStreams(clientPorts: number[], serverPorts: number[]) {
    this.#streams = clientPorts.flatMap((port, n) => [
      { socket: this.#client, port },
      { socket: this.#server, port: serverPorts[n] },
    ]);
    this.#startedAt = performance.now();
    this.#serial = 0;
    this.#run();
    return this.#streams.length / NEW_STREAMS_A_SECOND;
  }

  /** The same streams with no relay between, to learn the generator's own cost. */
  startDirectStreams(count: number) {
    this.#client.aimAt(serverHost(this.#generator));
    this.#server.aimAt(clientHost(this.#generator));
    const ports = Array<number>(count / 2).fill(SPEECH_PORT);
    return this.startStreams(ports, ports);
  }

  stopStreams() {
    this.#streams = [];
  }

  /** One packet from a client, at once. */
  sayNow(port: number, frame: number) {
    this.#client.say(port, port, frame);
    this.#client.flush();
  }

  /** Settles when a client has sent so many packets. */
  burst(port: number, frames: number) {
    this.#run();
    return new Promise<void>((done) =>
      this.#bursts.add({ port, startedAt: performance.now(), frame: 0, frames, done }),
    );
  }

  #run() {
    this.#timer ??= setInterval(() => this.#tick(), 1);
  }

  #tick() {
    const now = performance.now();
    const [streams, ms] = [this.#streams, now - this.#startedAt];
    const perMs = streams.length / FRAME_MS;
    this.#serial = Math.max(this.#serial, Math.floor((ms - MOST_BEHIND_MS) * perMs));
    for (; this.#serial < ms * perMs; this.#serial++) {
      const index = this.#serial % streams.length;
      const { socket, port } = streams[index];
      const begun = index <= (ms * NEW_STREAMS_A_SECOND) / 1000;
      if (begun && socket.say(port, index + 1, Math.floor(this.#serial / streams.length))) this.#exchange();
    }
    for (const burst of this.#bursts) {
      if (now < burst.startedAt + burst.frame * FRAME_MS) continue;
      this.#client.say(burst.port, burst.port, burst.frame++);
      if (burst.frame === burst.frames && this.#bursts.delete(burst)) burst.done();
    }
    this.#exchange();
    if (streams.length > 0 || this.#bursts.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #exchange() {
    for (const socket of [this.#client, this.#server]) socket.flush();
    for (const socket of [this.#client, this.#server]) socket.listen();
  }
}
