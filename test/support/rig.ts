/** A real gateway between the lab's clients and its controlling server, for tests of whole flows. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { Test } from 'tap';
import { startGateway, type Gateway } from '../../src/cli/gateway.js';
import type { Config } from '../../src/config/schema.js';
import { LabClient } from '../../src/lab/client/client.js';
import { Log } from '../../src/lab/peer/log.js';
import { LabServer } from '../../src/lab/server/server.js';
import { Testbed, type StartGateway, type TestbedOptions } from '../../src/lab/testbed.js';
import { formatHop, formatHostPort, type Hop } from '../../src/runtime/address.js';
import type { GatewayEvent } from '../../src/telemetry/events.js';
import { DrachtioServer, NO_DRACHTIO } from './drachtio-server.js';
import { EXHAUSTIVE } from './exhaustive.js';
import { FakeClock } from './fake-clock.js';
import { until } from './until.js';
import { saveWrittenXml } from './written-xml.js';

export { GROUPS, SERVER_ID, SERVICE_ID, userNamed } from '../../src/lab/cast.js';
export { affiliationsIn } from '../../src/lab/client/subscription.js';
export { Refused, refusal } from '../../src/lab/peer/refused.js';

export const ON_DRACHTIO = process.env.BOUNDARY_ENGINE === 'drachtio';

/** tap's `skip` for a test that needs the embedded engine on the boundary, such as to drive its timers. */
export const NEEDS_EMBEDDED = ON_DRACHTIO && 'needs the embedded engine on the boundary';

if (ON_DRACHTIO && NO_DRACHTIO) throw new Error(`BOUNDARY_ENGINE is drachtio, but ${NO_DRACHTIO}`);

export interface RigOptions extends TestbedOptions {
  /** Runs the relay on threads of its own, as a deployed gateway does. They are slow to start, so the default is EXHAUSTIVE. */
  readonly threads?: boolean;
}

/** The options of a conformance case that put its boundary on the engine that BOUNDARY_ENGINE names. */
export const caseOptions = (change?: (config: Config) => void) => ({
  startGateway: ((config, options) => {
    config.media.thread &&= EXHAUSTIVE;
    change?.(config);
    return startOnBoundaryEngine(config, options);
  }) satisfies StartGateway,
});

/** Longer than any SIP transaction, Disconnect or wait for a remote call's response lingers. */
const LINGER_MS = 200_000;
const LINGER_STEP_MS = 20_000;

export function urlOf(gateway: Gateway, path: string) {
  return `http://${formatHostPort(gateway.httpAddress.address, gateway.httpAddress.port)}${path}`;
}

/** `startGateway`, but with the boundary on a drachtio server of its own where BOUNDARY_ENGINE asks for that. */
export const startOnBoundaryEngine: StartGateway<Gateway> = async (config, options) => {
  const { boundary } = config.interfaces;
  if (!ON_DRACHTIO || !boundary?.listen) return startGateway(config, options);
  const drachtio = await DrachtioServer.start();
  let gateway: Gateway | undefined;
  const close: Gateway['close'] = async (how) => {
    await gateway?.close(how);
    await drachtio.stop();
  };
  try {
    config.interfaces.boundary = { ...boundary, listen: undefined, drachtio: drachtio.config };
    const started = (gateway = await startGateway(config, options));
    await until(() => started.addresses('boundary').length > 0, 'the link to drachtio');
    return { ...started, close };
  } catch (error) {
    await close();
    throw error;
  }
};

export class Rig extends Testbed<Gateway> {
  readonly #test: Test;
  readonly #clock: unknown;
  #timersAtRest = 0;

  constructor(test: Test, options: RigOptions) {
    const start: StartGateway<Gateway> = (config, gatewayOptions) => {
      config.media.thread &&= options.threads ?? EXHAUSTIVE;
      return startOnBoundaryEngine(config, gatewayOptions);
    };
    super(start, { ...options, sinks: [...(options.sinks ?? []), saveWrittenXml] });
    this.#test = test;
    this.#clock = options.clock;
  }

  get alice() {
    return this.client('alice');
  }

  get bob() {
    return this.client('bob');
  }

  get carol() {
    return this.client('carol');
  }

  get dave() {
    return this.client('dave');
  }

  get erin() {
    return this.client('erin');
  }

  override async restart() {
    await super.restart();
    if (this.#clock instanceof FakeClock) this.#timersAtRest = this.#clock.pending;
  }

  url(path: string) {
    return urlOf(this.gateway, path);
  }

  /** Waits for /readyz, then points the lab at the gateway again. For an interface that a test put on drachtio. */
  async ready() {
    await until(async () => (await fetch(this.url('/readyz'))).ok, 'the gateway to be ready');
    this.connect();
  }

  /** The gateway's events of one type so far. */
  eventsOf<Type extends GatewayEvent['type']>(type: Type) {
    return this.events.items.filter((event) => event.type === type) as Extract<
      GatewayEvent,
      { type: Type }
    >[];
  }

  /** The next event of this type that matches. */
  event<Type extends GatewayEvent['type'], Event = Extract<GatewayEvent, { type: Type }>>(
    type: Type,
    matches: (event: Event) => unknown = () => true,
  ) {
    const wanted = (event: GatewayEvent) => event.type === type && Boolean(matches(event as Event));
    return this.events.next(wanted, `${type} event`) as Promise<Event>;
  }

  /** Writes the lab's policy with these changes, and has the gateway load it. */
  async setPolicy(changes?: TestbedOptions['policy']) {
    await this.writePolicy(changes);
    return this.gateway.reload();
  }

  /** Ends every call, session and subscription of the lab's endpoints. */
  async hangUp() {
    await Promise.all(this.parties.map((party) => party instanceof LabClient && party.hangUp()));
    for (const party of this.parties) if (party instanceof LabServer) party.hangUp();
  }

  /**
   * Asserts that the gateway comes to hold no session, call, dialog, leg or port, and that nothing went wrong unseen.
   * On a FakeClock it also lets time pass and asserts that no transaction or timer is left.
   * `kept`: dialogs and timers that rightly stay, such as a subscription to the server for each affiliation.
   */
  async assertClean(kept: { dialogs?: number; timers?: number } = {}) {
    const expected = {
      sessions: 0,
      calls: 0,
      dialogs: kept.dialogs ?? 0,
      legs: 0,
      bridges: 0,
      portsInUse: 0,
    };
    const keys = Object.keys(expected) as (keyof typeof expected)[];
    const held = () => Object.fromEntries(keys.map((key) => [key, this.gateway.stats()[key]]));
    await until(() => keys.every((key) => held()[key] === expected[key]), '', 10_000).catch(() => undefined);
    this.#test.same(held(), expected, 'the gateway holds nothing');
    const clock = this.#clock;
    if (clock instanceof FakeClock) {
      for (let passed = 0; passed < LINGER_MS; passed += LINGER_STEP_MS) {
        clock.advance(LINGER_STEP_MS);
        await new Promise(setImmediate);
      }
      // An open connection has its keep-alive timer.
      const allowed = this.#timersAtRest + this.gateway.stats().connections + (kept.timers ?? 0);
      this.#test.ok(clock.pending <= allowed, `no timer is left (${clock.pending} of at most ${allowed})`);
    }
    const errors = this.eventsOf('notice').filter(({ level }) => level === 'error');
    this.#test.same([...errors, ...this.errors, ...this.violations], [], 'nothing went wrong unseen');
  }

  /** A bare UDP socket: a peer that never answers, or a way to send any bytes at all. */
  async rawSocket() {
    const socket = createSocket('udp4');
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    this.#test.teardown(() => void socket.close());
    const received = new Log<Buffer>('the raw socket');
    socket.on('message', (datagram) => received.add(datagram));
    const hop: Hop = { transport: 'udp', host: '127.0.0.1', port: socket.address().port };
    return {
      hop,
      address: formatHop(hop),
      received,
      /** To the access interface, unless another of the gateway's ports is given. */
      send: (bytes: Buffer | string, port = this.core.gateway.port) => socket.send(bytes, port, '127.0.0.1'),
    };
  }
}

/** Starts a rig that is closed with the test. */
export async function startRig(t: Test, options: RigOptions = {}) {
  const rig = new Rig(t, options);
  t.teardown(() => rig.close());
  return rig.start();
}
