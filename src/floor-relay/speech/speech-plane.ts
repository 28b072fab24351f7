/** Every leg's speech ports and the bridges between them. The floor plane chooses the ports. */
import type { Socket } from 'node:dgram';
import { describeError } from '../../runtime/errors.js';
import {
  known,
  type SpeechCommand,
  type SpeechLegOptions,
  type SpeechNews,
  type SpeechRequest,
} from '../plane/commands.js';
import type { PlaneContext } from '../plane/context.js';
import { bindSocket } from '../ports/port-pool.js';
import { SpeechBridge } from './speech-bridge.js';
import { SpeechLeg } from './speech-leg.js';

export class SpeechPlane {
  readonly #context: PlaneContext;
  readonly #tell: (news: SpeechNews) => void;
  readonly #legs = new Map<number, SpeechLeg>();
  readonly #bridges = new Map<number, SpeechBridge>();
  #closed = false;

  constructor(context: PlaneContext, tellFloor: (news: SpeechNews) => void) {
    this.#context = context;
    this.#tell = tellFloor;
  }

  run(command: SpeechCommand): void {
    switch (command[0]) {
      case 'set-remote':
        known(this.#legs, command[1]).setRemote(command[2], command[3]);
        break;
      case 'close-leg':
        known(this.#legs, command[1]).close();
        this.#legs.delete(command[1]);
        break;
      case 'bridge': {
        const [, id, client, server, options] = command;
        const legs = [known(this.#legs, client), known(this.#legs, server)] as const;
        const onSsrc = (ssrc: number): void => this.#tell(['spoke', client, id, ssrc]);
        this.#bridges.set(id, new SpeechBridge(...legs, options, this.#context, onSsrc));
        break;
      }
      case 'set-rights':
        known(this.#bridges, command[1]).rights = command[2];
        break;
      case 'close-bridge':
        known(this.#bridges, command[1]).close();
        this.#bridges.delete(command[1]);
        break;
      case 'close':
        this.#closed = true;
        // Those that were opened too late for signalling to hear of.
        for (const leg of this.#legs.values()) leg.close();
        this.#legs.clear();
        break;
    }
  }

  /** Signalling may have closed a bridge before the floor plane's word on it comes. */
  hear(request: SpeechRequest): void {
    switch (request[0]) {
      case 'open':
        void this.#open(request[1], request[2]);
        break;
      case 'release':
        this.#bridges.get(request[1])?.release();
        break;
      case 'catch-up':
        // The event loop reads every socket that has packets between these two.
        setImmediate(() => setImmediate(() => this.#tell(['caught-up', request[1]])));
        break;
    }
  }

  async #open(id: number, options: SpeechLegOptions): Promise<void> {
    const { address } = this.#context.network.homeOf(options.interface).pool;
    let speech: Socket | undefined;
    let control: Socket | undefined;
    try {
      speech = await bindSocket(address, options.port);
      control = await bindSocket(address, options.port + 1);
      if (this.#closed) throw new Error('the media relay has closed');
      this.#legs.set(id, new SpeechLeg(options, speech, control, this.#context));
    } catch (error) {
      speech?.close();
      control?.close();
      this.#tell(['not-opened', id, describeError(error), (error as NodeJS.ErrnoException).code]);
      return;
    }
    this.#tell(['opened', id]);
  }
}
