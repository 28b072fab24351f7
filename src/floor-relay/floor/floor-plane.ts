/** Every leg's floor control port, with the bridges and connectors. It also hands out the speech plane's ports. */
import { resolve } from 'node:path';
import type { Dialect } from '../../dialect/dialect.js';
import { describeError } from '../../runtime/errors.js';
import {
  known,
  type FloorCommand,
  type Outcome,
  type SpeechLegOptions,
  type SpeechNews,
} from '../plane/commands.js';
import { SessionConnector } from './connector.js';
import type { FloorContext } from '../plane/context.js';
import { FloorBridge } from './floor-bridge.js';
import { FloorLeg } from './floor-leg.js';
import { newIceCredentials } from '../ports/ice-lite.js';
import { PortsExhausted, type LegOptions, type Resolvers, type RelayOptions } from '../relay.js';
import { IndexLedger } from '../srtcp/index-ledger.js';

type Surroundings = RelayOptions & Pick<FloorContext, 'network' | 'relayed' | 'askSpeech'>;

export class FloorPlane {
  readonly #context: FloorContext;
  readonly #report: (outcome: Outcome) => void;
  readonly #dialects = new Map<number, Dialect>();
  readonly #legs = new Map<number, FloorLeg>();
  readonly #bridges = new Map<number, FloorBridge>();
  /** The legs whose speech ports are being bound. */
  readonly #opening = new Map<number, Resolvers<void>>();
  #closed = false;

  private constructor(context: FloorContext, report: (outcome: Outcome) => void) {
    this.#context = context;
    this.#report = report;
  }

  /** Throws `UsageError` if the SRTCP index file cannot be read. */
  static async start(
    { config, ...surroundings }: Surroundings,
    report: (outcome: Outcome) => void,
  ): Promise<FloorPlane> {
    const { media, timers, directory, state } = config;
    const folder = resolve(directory, state.directory);
    const ledger = await IndexLedger.open(folder, media['srtcp-share'], surroundings.emit);
    return new FloorPlane({ ...surroundings, media, timers, ledger, counters: { serial: 0 } }, report);
  }

  /** A Buffer that has crossed from another thread is a plain Uint8Array, so each is made a Buffer again. */
  run(command: FloorCommand): void {
    switch (command[0]) {
      case 'dialect':
        this.#dialects.set(command[1], command[2]);
        break;
      case 'open': {
        const [, id, dialect, options] = command;
        this.#open(id, { ...options, dialect: known(this.#dialects, dialect) }).catch((error: unknown) =>
          this.#report(['not-opened', id, describeError(error)]),
        );
        break;
      }
      case 'set-remote':
        known(this.#legs, command[1]).setRemote(command[2], command[3]);
        break;
      case 'set-keys':
        known(this.#legs, command[1]).channel.setKeys(
          command[2].map(({ id, masterKey, masterSalt }) => ({
            id,
            masterKey: Buffer.from(masterKey),
            masterSalt: Buffer.from(masterSalt),
          })),
        );
        break;
      case 'close-leg':
        known(this.#legs, command[1]).close();
        this.#legs.delete(command[1]);
        break;
      case 'connect': {
        const [, leg, id, details] = command;
        const pckIMessage = details.pckIMessage && Buffer.from(details.pckIMessage);
        this.#connector(leg).connect({ ...details, pckIMessage }, (result) =>
          this.#report(['connected', leg, id, result]),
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
        const [, id, client, server, options] = command;
        const legs = [known(this.#legs, client), known(this.#legs, server)] as const;
        this.#bridges.set(id, new FloorBridge(id, ...legs, options, this.#context));
        break;
      }
      case 'release':
        known(this.#bridges, command[1]).release();
        break;
      case 'set-call-type':
        known(this.#bridges, command[1]).setCallType(command[2]);
        break;
      case 'set-rights':
        known(this.#bridges, command[1]).setRights(command[2]);
        break;
      case 'grant':
        known(this.#bridges, command[1]).grantImplicitly(command[2]);
        break;
      case 'close-bridge':
        known(this.#bridges, command[1]).close();
        this.#bridges.delete(command[1]);
        break;
      case 'close':
        this.#close();
        break;
    }
  }

  hear(news: SpeechNews): void {
    switch (news[0]) {
      case 'opened':
        this.#opening.get(news[1])?.resolve();
        break;
      case 'not-opened':
        this.#opening.get(news[1])?.reject(Object.assign(new Error(news[2]), { code: news[3] }));
        break;
      case 'spoke': {
        // The leg keeps it, since this may come before signalling's word of the bridge.
        const leg = this.#legs.get(news[1]);
        if (leg) leg.spoke = { bridge: news[2], ssrc: news[3] };
        break;
      }
      case 'caught-up':
        this.#bridges.get(news[1])?.onSpeechCaughtUp();
        break;
    }
  }

  async #open(id: number, options: LegOptions): Promise<void> {
    const { activity, interface: name, signallingAddress } = options;
    const ice = newIceCredentials();
    const { pool } = this.#context.network.homeOf(name);
    const ports = await pool.take((port) =>
      this.#openSpeech(id, { activity, interface: name, signallingAddress, ice, port }),
    );
    const leg = new FloorLeg(options, ports, ice, this.#context);
    if (this.#closed) {
      leg.close();
      return;
    }
    this.#legs.set(id, leg);
    this.#report(['opened', id, { ...leg.describe(), ice }]);
  }

  async #openSpeech(id: number, options: SpeechLegOptions): Promise<void> {
    if (this.#closed) throw new PortsExhausted('the media relay has closed');
    try {
      await new Promise<void>((resolve, reject) => {
        this.#opening.set(id, { resolve, reject });
        this.#context.askSpeech(['open', id, options]);
      });
    } finally {
      this.#opening.delete(id);
    }
  }

  #connector(id: number): SessionConnector {
    const leg = known(this.#legs, id);
    if (leg.session instanceof SessionConnector) return leg.session;
    return (leg.session = new SessionConnector(leg, this.#context));
  }

  #close(): void {
    this.#closed = true;
    for (const opening of this.#opening.values())
      opening.reject(new PortsExhausted('the media relay has closed'));
    // Those that were opened too late for signalling to hear of.
    for (const leg of this.#legs.values()) leg.close();
    this.#legs.clear();
  }
}
