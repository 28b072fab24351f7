/** One party's RTP and RTCP ports. It decides what a packet is and whether it is the party's, then hands it on. */
import type { Socket } from 'node:dgram';
import type { IceCredentials } from '../../mcptt/media-description.js';
import type { Endpoint } from '../../runtime/address.js';
import { sameEndpoint } from '../ports/addresses.js';
import type { SpeechLegOptions, SpeechRemote } from '../plane/commands.js';
import type { PlaneContext } from '../plane/context.js';
import { Leg, type CallListener } from '../plane/leg.js';
import type { Port } from '../ports/port.js';

export interface SpeechListener extends CallListener {
  /** `control` marks RTCP. */
  onSpeech(from: SpeechLeg, bytes: Buffer, control: boolean): void;
}

const RTP_HEADER_OCTETS = 12;
const RTCP_HEADER_OCTETS = 8;

export class SpeechLeg extends Leg<SpeechListener> {
  readonly #speechPort: Port;
  readonly #controlPort: Port;
  #multiplexed = false;

  constructor(options: SpeechLegOptions, speech: Socket, control: Socket, context: PlaneContext) {
    super('speech', options, options.ice, context);
    this.#speechPort = this.listen(speech);
    this.#controlPort = this.listen(control);
  }

  setRemote({ speech, speechControl }: SpeechRemote, renewed: IceCredentials | undefined): void {
    this.#multiplexed = speech !== undefined && sameEndpoint(speech, speechControl);
    this.locate([speech, this.#multiplexed ? undefined : speechControl], renewed);
  }

  /** False if the packet was dropped. */
  send(bytes: Buffer, control: boolean): boolean {
    return (control && !this.#multiplexed ? this.#controlPort : this.#speechPort).send(bytes) !== undefined;
  }

  protected ports(): readonly Port[] {
    return [this.#speechPort, this.#controlPort];
  }

  protected onPacket(port: Port, bytes: Buffer, source: Endpoint): void {
    if (!port.admits(source)) return;
    const rtpVersion2 = (bytes[0] ?? 0) >> 6 === 2;
    // RTCP's packet types are those that RTP must not use with its marker bit set (RFC 5761 4).
    const control = (bytes[1] ?? 0) >> 5 === 6;
    const valid = control
      ? bytes.length >= RTCP_HEADER_OCTETS
      : bytes.length >= RTP_HEADER_OCTETS && port === this.#speechPort;
    if (!rtpVersion2 || !valid) {
      this.drop('not-rtp');
      return;
    }
    port.latch.confirm(source);
    if (this.call) this.call.onSpeech(this, bytes, control);
    else this.drop('no-call');
  }
}
