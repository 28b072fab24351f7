/** The media relay on node:dgram. Closing it closes every leg, and closing a leg closes its bridge and connector. */
import { resolve } from 'node:path';
import type { Config } from '../config/schema.js';
import type { Clock } from '../runtime/clock.js';
import type { Emit } from '../telemetry/events.js';
import { CallBridge } from './bridge.js';
import { SessionConnector } from './connector.js';
import type { RelayContext } from './context.js';
import { Leg } from './leg.js';
import { Network } from './network.js';
import { PortsExhausted, type MediaLeg, type MediaRelay } from './relay.js';
import { IndexLedger } from './srtcp/index-ledger.js';

export interface RelayOptions {
  readonly config: Pick<Config, 'media' | 'interfaces' | 'timers' | 'state' | 'directory'>;
  readonly clock: Clock;
  readonly emit: Emit;
  /** Where to count what is relayed, for a reader on another thread. */
  readonly totals?: RelayContext['totals'];
}

function own(leg: MediaLeg): Leg {
  if (!(leg instanceof Leg)) throw new TypeError('expected a leg that this relay opened');
  return leg;
}

/** Throws `UsageError` if a media address is not this host's, or the SRTCP index file cannot be read. */
export async function startRelay(options: RelayOptions): Promise<MediaRelay> {
  const { config, clock, emit, totals = { speechPackets: 0, floorMessages: 0 } } = options;
  const { media, timers } = config;
  const network = await Network.open(config, emit);
  const ledger = await IndexLedger.open(
    resolve(config.directory, config.state.directory),
    media['srtcp-share'],
    emit,
  );
  const counters = { bridges: 0, serial: 0 };
  const context: RelayContext = { media, timers, clock, emit, network, ledger, counters, totals };
  const legs = new Set<Leg>();
  const forget = (leg: Leg): void => void legs.delete(leg);
  let closed = false;

  return {
    async openLeg(options) {
      const home = network.homeOf(options.interface);
      const ports = await network.takePorts(home);
      if (closed) {
        home.pool.give(ports);
        throw new PortsExhausted('the media relay has closed');
      }
      const leg = new Leg({ ...options }, home, ports, context, forget);
      legs.add(leg);
      return leg;
    },

    bridge: (client, server, options) => new CallBridge(own(client), own(server), options, context),

    connector(client) {
      const leg = own(client);
      const connector =
        leg.session instanceof SessionConnector ? leg.session : new SessionConnector(leg, context);
      leg.session = connector;
      return connector;
    },

    stats() {
      const { bridges } = counters;
      const { speechPackets, floorMessages } = totals;
      const { portsInUse, portsTotal } = network;
      return { legs: legs.size, bridges, portsInUse, portsTotal, speechPackets, floorMessages };
    },

    close() {
      closed = true;
      for (const leg of legs) leg.close();
      return Promise.resolve();
    },
  };
}
