/** The speech ports of the legs on one thread, and the bridges between them. */
import { known, type SpeechCommand, type SpeechRemote, type SpeechRequest } from '../plane/commands.js';
import type { SpeechContext } from '../plane/context.js';
import { RelayPlane } from '../plane/plane.js';
import { SpeechBridge } from './speech-bridge.js';
import { SpeechLeg } from './speech-leg.js';

export class SpeechPlane extends RelayPlane<SpeechRemote, SpeechLeg, SpeechBridge> {
  readonly #context: SpeechContext;

  constructor(context: SpeechContext) {
    super('speech', context);
    this.#context = context;
  }

  run(command: SpeechCommand): void {
    switch (command[0]) {
      case 'open':
        this.openLeg(command[1], (bound) => new SpeechLeg(bound, command[2], this.#context));
        break;
      case 'bridge': {
        const [, id, client, server, options] = command;
        this.openBridge(client, server, (legs) => new SpeechBridge(id, legs, options, this.#context));
        break;
      }
      case 'set-rights':
        known(this.bridges, command[1]).rights = command[2];
        break;
      case 'kernel-count':
        known(this.bridges, command[1]).onKernelCount(command[2], command[3], command[4]);
        break;
      case 'kernel-reset':
        known(this.bridges, command[1]).onKernelReset(command[2]);
        break;
      default:
        this.runShared(command);
    }
  }

  /** Signalling may have closed a bridge before the floor plane's word on it comes. */
  hear(request: SpeechRequest): void {
    const bridge = this.bridges.get(request[1]);
    switch (request[0]) {
      case 'release':
        bridge?.release();
        break;
      case 'turn-over':
        bridge?.endTurn(request[2], () => {
          if (request[2] === 'client') this.#context.tellFloor(['caught-up', bridge.id]);
        });
        break;
    }
  }
}
