/** A relay with a fake clock, and parties on real loopback sockets. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mediaSection } from '../../src/config/sections/media.js';
import { timersSection } from '../../src/config/sections/timers.js';
import { loadDialects } from '../../src/dialect/load.js';
import { decodeDatagram, encodeMessage } from '../../src/floor-relay/codec/index.js';
import { startInlineRelay } from '../../src/floor-relay/inline-relay.js';
import { startThreadedRelay } from '../../src/floor-relay/thread/threaded-relay.js';
import { FakeClock } from '../support/fake-clock.js';
import { tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';

export const dialects = await loadDialects();
export const LEG = {
  side: 'client',
  activity: 'a',
  peer: 'p',
  interface: 'access',
  dialect: dialects.get('standard'),
} as const;
export const NORMAL_CALL = { session: 'prearranged', urgency: 'normal', broadcast: false } as const;
export const EMERGENCY_CALL = { ...NORMAL_CALL, urgency: 'emergency' } as const;
export const ALL_RIGHTS = {
  listenOnly: false,
  hideTalker: false,
  stripLocation: false,
  emergency: true,
  imminentPeril: true,
};

/** Spaces and `#` comments are ignored. */
export function hex(text: string) {
  return Buffer.from(text.replace(/#.*|\s/g, ''), 'hex');
}

/** Fields are given as an object, in wire order. */
export function message(type, fields = {}, { ssrc = 0x80ff0001, ackRequired = false } = {}) {
  return {
    type,
    ackRequired,
    ssrc,
    fields: Object.entries(fields).map(([name, value]) => ({ name, value })),
  };
}

export function packet(type, fields = {}, header = {}) {
  return encodeMessage(message(type, fields, header));
}

/** A message as `[type, fields]`. */
export function brief({ type, fields }) {
  return [type, Object.fromEntries(fields.map(({ name, value }) => [name, value]))];
}

export function read(bytes: Buffer) {
  return decodeDatagram(bytes).messages[0];
}

export function rtp(sequence: number, ssrc = 0x0badcafe) {
  const bytes = hex('80 63 0000 00000140 00000000 f0440102030405');
  bytes.writeUInt16BE(sequence, 2);
  bytes.writeUInt32BE(ssrc, 8);
  return bytes;
}

export const RECEIVER_REPORT = hex('80c90001 0badcafe');

/** A socket that keeps what it receives. */
export async function endpoint(t, address = '127.0.0.1', port = 0) {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  const inbox = [];
  let open = true;
  const close = () => void (open && ((open = false), socket.close()));
  t.teardown(close);
  socket.on('message', (bytes, from) => inbox.push({ bytes, from }));
  socket.bind(port, address);
  await once(socket, 'listening');
  const take = async () => (await until(() => inbox.length > 0, 'a datagram'), inbox.shift());
  return {
    at: { address, port: socket.address().port },
    inbox,
    close,
    take,
    next: async () => (await take()).bytes,
    send: (bytes, toPort) => new Promise((resolve) => socket.send(bytes, toPort, address, resolve)),
  };
}

/** A run of ports, starting on an even one, that were all free a moment ago. It lies below the lab's media ports. */
export async function freeRange(t, count) {
  for (;;) {
    const first = 2 * Math.floor((4000 + Math.random() * 5000) / 2);
    const tried = await Promise.allSettled(
      Array.from({ length: count }, (_, n) => endpoint(t, '127.0.0.1', first + n)),
    );
    for (const { value } of tried) value?.close();
    if (tried.every(({ value }) => value)) return { first, ports: `${first}-${first + count - 1}` };
  }
}

export function relayConfig(t, media = {}, { directory = tempFolder(t), interfaces = {} } = {}) {
  const first = 15_500 + Math.floor(Math.random() * 2000);
  return {
    media: mediaSection.parse({ address: '127.0.0.1', ports: `${first}-${first + 299}`, ...media }),
    interfaces,
    timers: timersSection.parse({}),
    state: { directory: 'state' },
    directory,
  };
}

/** With `threads`, the relay keeps the system's time. */
export async function relayFor(t, media = {}, { threads = false, ...options } = {}) {
  const clock = new FakeClock();
  const events = [];
  const config = relayConfig(t, media, options);
  const start = threads ? startThreadedRelay : startInlineRelay;
  const relay = await start({ config, clock, emit: (event) => events.push(event) });
  t.teardown(() => relay.close());
  const ofType = (type) => events.filter((event) => event.type === type);
  const dropped = (reason) =>
    ofType('drop').reduce((sum, drop) => sum + (drop.reason === reason ? (drop.count ?? 1) : 0), 0);

  /** A leg, and the party at its far end. `locate` gives the leg the party's SDP. */
  async function party(side, { dialect = 'standard', parameters = {}, located = true, ...options } = {}) {
    const legOptions = {
      side,
      activity: `${side}-session`,
      peer: `${side}-peer`,
      interface: side,
      dialect: typeof dialect === 'string' ? dialects.get(dialect) : dialect,
      ...options,
    };
    const leg = await relay.openLeg(legOptions);
    const [speech, control, floor] = await Promise.all([1, 2, 3].map(() => endpoint(t, leg.local.address)));
    const floorParameters = {
      queueing: true,
      granted: false,
      implicitRequest: false,
      noFloorControl: false,
      unknown: [],
      ...parameters,
    };
    const remote = { speech: speech.at, speechControl: control.at, floor: floor.at, floorParameters };
    const locate = (changes = {}) => leg.setRemote({ ...remote, ...changes });
    if (located) locate();
    return {
      leg,
      speech,
      control,
      floor,
      locate,
      options: legOptions,
      talk: (bytes) => speech.send(bytes, leg.local.speechPort),
      report: (bytes) => control.send(bytes, leg.local.speechPort + 1),
      signal: (bytes) => floor.send(bytes, leg.local.floorPort),
      hear: async () => brief(read(await floor.next())),
    };
  }

  async function call({
    client: clientOptions = {},
    server: serverOptions = {},
    rights = {},
    ...options
  } = {}) {
    const client = await party('client', clientOptions);
    const server = await party('server', serverOptions);
    const bridge = relay.bridge(client.leg, server.leg, {
      activity: 'call',
      callType: NORMAL_CALL,
      hold: false,
      rights: { ...ALL_RIGHTS, ...rights },
      ...options,
    });
    // Commands for the threads leave at the end of the turn.
    if (threads) await new Promise(setImmediate);
    return { client, server, bridge };
  }

  return {
    relay,
    clock,
    events,
    ofType,
    dropped,
    party,
    call,
    untilDropped: (reason, count = 1) => until(() => dropped(reason) >= count, `a drop for ${reason}`),
    untilArrived: (count) =>
      until(() => ofType('floor').filter(({ direction }) => direction === 'in').length >= count),
  };
}
