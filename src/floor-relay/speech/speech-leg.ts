/** One party's RTP and RTCP ports. It decides what a packet is and whether it is the party's, then hands it on. */
import type { Endpoint } from '../../runtime/address.js';
import type { BoundSockets } from '../plane/bound-sockets.js';
import {
  usesControlPort,
  type PlaneLegOptions,
  type RemoteChanges,
  type SpeechRemote,
} from '../plane/commands.js';
import type { PlaneContext } from '../plane/context.js';
import type { DropFacts } from '../plane/drops.js';
import { Leg, type CallListener } from '../plane/leg.js';
import type { Port } from '../ports/port.js';
import type { PortName } from '../relay.js';
import { classifyPacket } from './meter.js';

export interface SpeechListener extends CallListener {
  /** The packet arrived `at`, on the clock that never jumps. */
  onSpeech(from: SpeechLeg, bytes: Buffer, source: Endpoint, at: number): void;
  /** An RTCP packet. */
  onControl(from: SpeechLeg, bytes: Buffer): void;
  /** One of the legs now has its speech somewhere else. */
  onLatchChange(): void;
  onSpeechDropped(on: SpeechLeg, reason: string, facts: DropFacts | undefined): void;
}

export class SpeechLeg extends Leg<SpeechListener> {
  readonly speechPort = this.port('speech');
  remote: SpeechRemote = {};
  readonly #controlPort = this.port('speechControl');
  #multiplexed = false;

  constructor(bound: BoundSockets, options: PlaneLegOptions, context: PlaneContext) {
    super('speech', bound, options, context);
  }

  setRemote(remote: SpeechRemote, changes: RemoteChanges | undefined): void {
    const separate = usesControlPort(remote);
    this.remote = remote;
    this.#multiplexed = !separate && remote.speechControl !== undefined;
    this.setInUse('speechControl', separate);
    this.locate(
      { speech: remote.speech, speechControl: separate ? remote.speechControl : undefined },
      changes,
    );
  }

  /** False if the packet was dropped. */
  sendSpeech(bytes: Buffer): boolean {
    const fault = this.remote.refusesSpeech ? 'not-receiving' : this.speechPort.send(bytes);
    if (fault) this.drop(fault);
    return fault === undefined;
  }

  /** False if the packet was dropped. RTCP goes even to a party that refuses speech (RFC 3264 5.1). */
  sendControl(bytes: Buffer): boolean {
    const fault = (this.#multiplexed ? this.speechPort : this.#controlPort).send(bytes);
    if (fault) this.drop(fault, { notSpeech: true });
    return fault === undefined;
  }

  override drop(reason: string, facts?: DropFacts): void {
    super.drop(reason, facts);
    if (!facts?.notSpeech) this.call?.onSpeechDropped(this, reason, facts);
  }

  protected override onLatchChange(name: PortName): void {
    super.onLatchChange(name);
    if (name === 'speech') this.call?.onLatchChange();
  }

  protected onPacket(port: Port, bytes: Buffer, source: Endpoint, at: number): void {
    const kind = classifyPacket(bytes);
    const notSpeech = kind === 'control' || port !== this.speechPort;
    if (!this.admits(port, source, notSpeech)) return;
    if (kind === undefined || (kind === 'speech' && notSpeech)) {
      this.drop('not-rtp', { notSpeech });
      return;
    }
    port.latch.confirm(source);
    if (this.call === undefined) this.drop('no-call');
    else if (kind === 'speech') this.call.onSpeech(this, bytes, source, at);
    else this.call.onControl(this, bytes);
  }
}
