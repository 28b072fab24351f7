/** What a real drachtio server said and heard in one case of the contract suite, and a stand-in that plays it back. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { until } from '../../support/until.js';
import { frame, listen, onFrames } from './control-tap.js';

export const RECORDINGS = new URL('./recordings.jsonl', import.meta.url);
export const SECRET = 'recorded';

/** `heard` by the server or `said` by it, on its control link or its SIP port. Texts are latin1. */
export type Step = ['heard' | 'said', 'control' | 'sip', string];

/** One line of the file. The first holds the start that every case shares. Ports are written {server} and {peer}. */
export interface Recording {
  readonly version: 1;
  readonly name: string;
  readonly steps: Step[];
}

/** What differs from run to run: command ids, the engine's tags and Call-IDs, and its CSeq numbers. */
const VARYING =
  /\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b|\b[\da-f]{16}(?:[\da-f]{16})?\b|(?<=CSeq: |RAck: \d+ )\d{4,}/g;
/** Past this many requests of one dialog, a CSeq is another dialog's. */
const SEQUENCE_SPAN = 50;

/** Says each recorded thing once it has heard everything that came before it. */
export class Playback {
  readonly #steps: Step[];
  readonly #unmatched: Step[] = [];
  /** Recorded values, and this run's. */
  readonly #values = new Map<string, string>();
  readonly #sequences = new Map<number, number>();
  readonly #sip = createSocket('udp4');
  #control?: Socket;
  #listener?: Awaited<ReturnType<typeof listen>>;
  #peerPort = 0;

  constructor(steps: Step[]) {
    this.#steps = [...steps];
  }

  /** Gives the interface's `drachtio:` configuration. */
  async start() {
    await once(this.#sip.bind(0, '127.0.0.1'), 'listening');
    this.#sip.on('message', (bytes) => this.#hear('sip', bytes.toString('latin1')));
    this.#listener = await listen((socket) => {
      this.#control = socket;
      onFrames(socket, (text) => {
        const [id, type] = text.split('|');
        if (type === 'ping') socket.write(frame(`0|response|${id}|OK|pong`));
        else this.#hear('control', text);
      });
    });
    return { host: '127.0.0.1', port: this.#listener.port, secret: SECRET };
  }

  set peerPort(port: number) {
    this.#peerPort = port;
  }

  /** What it still expects to hear, and what it heard and did not expect. */
  get differences() {
    const expected = this.#steps.filter(([verb]) => verb === 'heard').map((step) => this.#translate(step[2]));
    return { expected, unexpected: this.#unmatched.map((step) => step[2]) };
  }

  /** The peer's last datagram may still be on its way. */
  async finished() {
    await until(() => this.#steps.length === 0, '', 5000).catch(() => undefined);
  }

  close() {
    this.#listener?.close();
    this.#sip.close();
  }

  #hear(channel: Step[1], text: string) {
    this.#unmatched.push(['heard', channel, text]);
    for (let step; (step = this.#steps[0]); this.#steps.shift()) {
      const [verb, on, recorded] = step;
      if (verb === 'heard') {
        const at = this.#unmatched.findIndex((heard) => heard[1] === on && this.#matches(recorded, heard[2]));
        if (at < 0) return;
        this.#unmatched.splice(at, 1);
      } else if (on === 'control') this.#control?.write(frame(this.#translate(recorded)), 'latin1');
      else this.#sip.send(Buffer.from(this.#translate(recorded), 'latin1'), this.#peerPort, '127.0.0.1');
    }
  }

  /** Learns this run's values from a message that is the recorded one but for them. */
  #matches(recorded: string, heard: string) {
    if (this.#withPorts(recorded).replace(VARYING, '*') !== heard.replace(VARYING, '*')) return false;
    const ours = heard.match(VARYING) ?? [];
    const pairs = (recorded.match(VARYING) ?? []).map((value, index) => [value, ours[index]]);
    if (pairs.some(([value, now]) => (this.#known(value) ?? now) !== now)) return false;
    for (const [value, now] of pairs) {
      if (value.length < 16) this.#sequences.set(Number(value), Number(now));
      else this.#values.set(value, now);
    }
    return true;
  }

  #known(value: string) {
    if (value.length >= 16) return this.#values.get(value);
    const base = [...this.#sequences].find(([then]) => Math.abs(Number(value) - then) < SEQUENCE_SPAN);
    return base && String(Number(value) - base[0] + base[1]);
  }

  #withPorts(text: string) {
    return text
      .replaceAll('{server}', String(this.#sip.address().port))
      .replaceAll('{peer}', String(this.#peerPort));
  }

  #translate(text: string) {
    return this.#withPorts(text).replace(VARYING, (value) => this.#known(value) ?? value);
  }
}
