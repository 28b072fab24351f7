/** Every leg's floor control port, with the bridges and connectors. */
import { resolve } from 'node:path';
import type { Dialect } from '../../dialect/dialect.js';
import { known, type FloorCommand, type FloorRemote, type SpeechNews } from '../plane/commands.js';
import type { FloorContext } from '../plane/context.js';
import { RelayPlane } from '../plane/plane.js';
import type { RelayOptions } from '../relay.js';
import { IndexLedger } from '../srtcp/index-ledger.js';
import { SessionConnector } from './connector.js';
import { FloorBridge } from './floor-bridge.js';
import { FloorLeg } from './floor-leg.js';

type Surroundings = Omit<FloorContext, 'media' | 'timers' | 'ledger' | 'counters'>;

export class FloorPlane extends RelayPlane<FloorRemote, FloorLeg, FloorBridge> {
  readonly #context: FloorContext;
  readonly #dialects = new Map<number, Dialect>();

  private constructor(context: FloorContext) {
    super('floor', context);
    this.#context = context;
  }

  /** Throws `UsageError` if the SRTCP index file cannot be read. */
  static async start(config: RelayOptions['config'], surroundings: Surroundings): Promise<FloorPlane> {
    const { media, timers, directory, state } = config;
    const folder = resolve(directory, state.directory);
    const ledger = await IndexLedger.open(folder, media['srtcp-share'], surroundings.emit);
    return new FloorPlane({ ...surroundings, media, timers, ledger, counters: { serial: 0 } });
  }

  /** A Buffer that has crossed from another thread is a plain Uint8Array, so each is made a Buffer again. */
  run(command: FloorCommand): void {
    const context = this.#context;
    switch (command[0]) {
      case 'set-timers':
        context.timers = command[1];
        break;
      case 'dialect':
        this.#dialects.set(command[1], command[2]);
        break;
      case 'open': {
        const [, id, options, dialectId, ownSsrc] = command;
        const dialect = known(this.#dialects, dialectId);
        this.openLeg(id, (bound) => new FloorLeg(bound, { dialect, ownSsrc, ...options }, context));
        break;
      }
      case 'set-keys': {
        const keys = command[2].map(({ id, masterKey, masterSalt }) => ({
          id,
          masterKey: Buffer.from(masterKey),
          masterSalt: Buffer.from(masterSalt),
        }));
        known(this.legs, command[1]).channel.setKeys(keys, command[3]);
        break;
      }
      case 'connect': {
        const [, leg, id, details] = command;
        const pckIMessage = details.pckIMessage && Buffer.from(details.pckIMessage);
        this.#connector(leg).connect({ ...details, pckIMessage }, (result) =>
          context.report(['connected', leg, id, result]),
        );
        break;
      }
      case 'disconnect':
        this.#connector(command[1]).disconnect(command[2]);
        break;
      case 'stop':
        this.#connector(command[1]).stop();
        break;
      case 'bridge': {
        const [, id, client, server, options, speechThread] = command;
        this.openBridge(client, server, (legs) => new FloorBridge(id, legs, options, speechThread, context));
        break;
      }
      case 'release':
        known(this.bridges, command[1]).release();
        break;
      case 'set-call-type':
        known(this.bridges, command[1]).setCallType(command[2]);
        break;
      case 'set-rights':
        known(this.bridges, command[1]).setRights(command[2]);
        break;
      case 'grant':
        known(this.bridges, command[1]).grantImplicitly(command[2]);
        break;
      default:
        this.runShared(command);
    }
  }

  hear(news: SpeechNews): void {
    switch (news[0]) {
      case 'spoke': {
        // The leg keeps it, since this may come before signalling's word of the bridge.
        const leg = this.legs.get(news[1]);
        if (leg) leg.spoke = { bridge: news[2], ssrc: news[3] };
        break;
      }
      case 'caught-up':
        this.bridges.get(news[1])?.onSpeechCaughtUp();
        break;
    }
  }

  #connector(id: number): SessionConnector {
    const leg = known(this.legs, id);
    if (leg.session instanceof SessionConnector) return leg.session;
    return (leg.session = new SessionConnector(leg, this.#context));
  }
}
