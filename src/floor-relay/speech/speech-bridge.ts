/** Joins two legs' speech for one call. Packets cross untouched, unless the user's rights keep them back. */
import { Backlog } from '../plane/backlog.js';
import type { SpeechBridgeOptions, SpeechRights } from '../plane/commands.js';
import type { PlaneContext } from '../plane/context.js';
import type { SpeechLeg, SpeechListener } from './speech-leg.js';

/** One direction of the call. */
interface Flow {
  readonly from: SpeechLeg;
  readonly to: SpeechLeg;
  readonly held: Backlog<{ readonly bytes: Buffer; readonly control: boolean }>;
  /** False while packets must wait. */
  open: boolean;
}

export class SpeechBridge implements SpeechListener {
  readonly activity: string;
  rights: SpeechRights;
  readonly #context: PlaneContext;
  readonly #onSsrc: (ssrc: number) => void;
  readonly #up: Flow;
  readonly #down: Flow;
  #holding: boolean;
  #ssrc: number | undefined;

  /** `onSsrc` is told of the SSRC that the client speaks with, and of each change. */
  constructor(
    client: SpeechLeg,
    server: SpeechLeg,
    options: SpeechBridgeOptions,
    context: PlaneContext,
    onSsrc: (ssrc: number) => void,
  ) {
    this.activity = options.activity;
    this.rights = options.rights;
    this.#context = context;
    this.#onSsrc = onSsrc;
    this.#holding = options.hold;
    this.#up = this.#flow(client, server);
    this.#down = this.#flow(server, client);
    client.call = server.call = this;
    this.onRemote();
    client.beginCall();
    server.beginCall();
  }

  release(): void {
    this.#holding = false;
    this.onRemote();
  }

  close(): void {
    this.#up.from.endCall();
    this.#down.from.endCall();
  }

  onRemote(): void {
    this.#open(this.#up);
    if (!this.#holding) this.#open(this.#down);
  }

  onSpeech(from: SpeechLeg, bytes: Buffer, control: boolean): void {
    const flow = from === this.#up.from ? this.#up : this.#down;
    if (flow === this.#up && !control) {
      const ssrc = bytes.readUInt32BE(8);
      if (ssrc !== this.#ssrc) this.#onSsrc((this.#ssrc = ssrc));
    }
    if (flow.open) this.#send(flow, bytes, control);
    else flow.held.push({ bytes, control });
  }

  #flow(from: SpeechLeg, to: SpeechLeg): Flow {
    const limit = this.#context.media.hold.speech;
    return { from, to, held: new Backlog(limit, () => to.drop('hold-overflow')), open: false };
  }

  #open(flow: Flow): void {
    if (flow.open || !flow.to.located) return;
    flow.open = true;
    for (const { bytes, control } of flow.held.drain()) this.#send(flow, bytes, control);
  }

  #send(flow: Flow, bytes: Buffer, control: boolean): void {
    if (flow.from.call !== this) return;
    if (flow === this.#up) {
      if (this.rights.listenOnly && !control) {
        flow.from.drop('listen-only');
        return;
      }
    } else if (control && this.rights.hideTalker) {
      // Its source descriptions name the talker, and may be encrypted end to end.
      flow.from.drop('hide-talker');
      return;
    }
    if (flow.to.send(bytes, control)) this.#context.relayed.add(1);
  }
}
