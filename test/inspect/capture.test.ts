import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { analyseCapture } from '../../src/inspect/capture/analyse.js';
import { NotACapture } from '../../src/inspect/capture/frames.js';
import { MessageReader } from '../../src/inspect/capture/messages.js';
import { writePcapng } from '../../src/inspect/capture/pcapng.js';
import { comparisonsOf } from '../../src/inspect/comparison.js';
import { textLadder } from '../../src/inspect/text-ladder.js';
import { viewOf } from '../../src/inspect/view.js';
import { runCommand } from '../support/command.js';
import { runCli, tempFolder } from '../support/gateway-process.js';
import { captureFile, ip, LINKS, tcp, TUNNELS, udp } from './capture-files.js';
import { answer, floor, GROUP, invite, sip } from './messages.js';

const START = 1_700_000_000_123;
const SEEDED = { seed: 24379, numRuns: 150 };

/** A client talks straight to a server, with a misspelling, and some speech between. Ports, then bytes. */
const CALL = [
  [
    5070,
    5060,
    invite({
      edit: (body) => body.replace('mc_queueing', 'mc_queing'),
      headers: { From: '"</script>\x1b[2J" <sip:alice@example.org>;tag=a' },
    }),
  ],
  [5060, 5070, answer()],
  [5070, 5060, sip('ACK', { inDialog: true })],
  [4000, 5000, floor('FloorRequest')],
  [5000, 4000, floor('FloorGranted', { duration: 30 })],
  [4002, 5002, Buffer.from('80630001000000010000000112345678', 'hex')],
  [5070, 5060, sip('BYE', { sequence: 2, inDialog: true })],
  [5060, 5070, sip('200 BYE', { sequence: 2 })],
];
const SIGNALLING = CALL.filter(([from]) => from !== 4002);
const packetsOf = (datagrams, version = 4, size = Infinity) =>
  datagrams.flatMap(([from, to, bytes], id) =>
    ip(version, 17, udp(from, to, bytes), { size, id }).map((packet) => [START + id * 10, packet]),
  );

function read(file, chunkSize = file.length) {
  const messages = [];
  const reader = new MessageReader((message) => messages.push(message));
  for (let at = 0; at < file.length; at += chunkSize) reader.push(file.subarray(at, at + chunkSize));
  return { ...reader.end(), messages, texts: messages.map(({ data }) => data) };
}

const textsOf = (datagrams) => datagrams.map((datagram) => datagram[2].toString('latin1'));
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const forms = fc.record({
  format: fc.constantFrom('pcap', 'pcapng'),
  link: fc.constantFrom(...Object.keys(LINKS)),
  littleEndian: fc.boolean(),
  nanoseconds: fc.boolean(),
});
const versions = fc.constantFrom(4, 6);
const shuffled = (items) => fc.shuffledSubarray(items, { minLength: items.length });

t.test(
  'every format, link layer and IP version gives the same messages and times, however the file is chunked',
  async (t) => {
    fc.assert(
      fc.property(forms, versions, fc.integer({ min: 1, max: 3000 }), (form, version, chunkSize) => {
        const { texts, messages, notes } = read(captureFile(packetsOf(CALL, version), form), chunkSize);
        const from = { address: version === 4 ? '127.0.0.1' : '::1', port: 5060 };
        return same(
          [texts, notes, messages[1].at, messages[1].from],
          [textsOf(SIGNALLING), [], START + 10, from],
        );
      }),
      SEEDED,
    );
    t.pass();
  },
);

t.test('fragments are put together in any order', async (t) => {
  const fragments = fc
    .tuple(versions, fc.integer({ min: 2, max: 60 }))
    .chain(([version, units]) => shuffled(packetsOf(CALL, version, units * 8)));
  fc.assert(
    fc.property(fragments, (packets) =>
      same(read(captureFile(packets)).texts.sort(), textsOf(SIGNALLING).sort()),
    ),
    SEEDED,
  );
  const { texts, notes } = read(captureFile(packetsOf(CALL, 4, 400).toSpliced(1, 1)));
  t.same(texts, textsOf(SIGNALLING.slice(1)));
  t.match(notes, [/lack fragments: 1\./]);
});

t.test('every tunnel gives the messages inside it', async (t) => {
  for (const [name, wrap] of Object.entries(TUNNELS)) {
    for (const version of [4, 6]) {
      const { texts, skipped } = read(
        captureFile(packetsOf(CALL, version, 400).map(([at, packet]) => [at, wrap(packet)])),
      );
      t.same([texts, skipped], [textsOf(SIGNALLING), {}], `IPv${version} in ${name}`);
    }
  }
});

t.test('a damaged tunnel never stops the reader', async (t) => {
  const damage = fc.array(fc.tuple(fc.integer({ min: 20, max: 90 }), fc.nat(255)), { maxLength: 4 });
  fc.assert(
    fc.property(fc.constantFrom(...Object.values(TUNNELS)), damage, fc.nat(120), (wrap, changes, length) => {
      const packet = wrap(packetsOf(CALL)[3][1]).subarray(0, length);
      for (const [at, byte] of changes) packet[at] = byte;
      return read(captureFile([[START, packet]], { link: 'raw' })).frames === 1;
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  t.pass();
});

t.test('all that is skipped is counted and named', async (t) => {
  const others = [
    ip(4, 1, Buffer.alloc(8)),
    ip(4, 132, Buffer.alloc(12)),
    ip(4, 50, Buffer.alloc(64, 0x5a)),
    ip(4, 89, Buffer.alloc(24)),
    ip(4, 17, udp(40_000, 53, Buffer.from('80010100000100000000000000', 'hex'))),
    ip(4, 17, udp(2152, 2152, Buffer.from('320100040000000000010000', 'hex'))),
    ip(4, 17, udp(7000, 7002, CALL[5][2])),
    ip(4, 6, tcp(40_000, 5061, 1, Buffer.alloc(0), true)),
    ip(4, 6, tcp(40_000, 5061, 2, Buffer.from('160301', 'hex'))),
  ];
  const file = captureFile([...packetsOf(CALL), ...others.map(([packet]) => [START + 100, packet])]);
  const { notes, speechPackets } = await analyseCapture([file]);
  t.equal(speechPackets, 1);
  t.same(notes, [
    'Frames skipped: 2 TLS or other TCP, 1 ICMP, 1 SCTP, 1 encrypted IPsec, ' +
      '1 of IP protocol 89, 1 DNS, 1 GTP-U signalling, 1 RTP outside any call.',
  ]);
});

const SENT = CALL.filter(([from]) => from === 5070);
const STREAM = Buffer.concat([Buffer.from('\r\n\r\n'), ...SENT.map((datagram) => datagram[2])]);
const segment = (initial, from, to) => [
  START,
  ip(4, 6, tcp(5070, 5060, initial + 1 + from, STREAM.subarray(from, to)))[0],
];
const syn = (initial) => [START, ip(4, 6, tcp(5070, 5060, initial, Buffer.alloc(0), true))[0]];

t.test(
  'a TCP stream survives any cutting, reordering, overlapping retransmission and wrapping sequence number',
  async (t) => {
    const offset = fc.nat(STREAM.length);
    const spans = fc
      .tuple(fc.array(offset, { maxLength: 30 }), fc.array(fc.tuple(offset, offset)))
      .chain(([cuts, repeats]) => {
        const edges = [0, ...cuts, STREAM.length].sort((a, b) => a - b);
        return shuffled([...edges.slice(1).map((to, index) => [edges[index], to]), ...repeats]);
      });
    fc.assert(
      fc.property(spans, fc.constantFrom(0, 2 ** 31 - 500, 2 ** 32 - 500), (pieces, initial) => {
        const { texts, notes } = read(
          captureFile([syn(initial), ...pieces.map(([from, to]) => segment(initial, from, to))]),
        );
        return same([texts, notes], [textsOf(SENT), []]);
      }),
      SEEDED,
    );
    t.pass();
  },
);

t.test('a TCP stream is picked up in the middle, and after a segment that the capture lacks', async (t) => {
  t.same(
    read(captureFile([segment(0, 700, STREAM.length), segment(0, 300, 700)])).texts,
    textsOf(SENT.slice(1)),
  );
  const { texts, notes } = read(captureFile([syn(0), segment(0, 0, 200), segment(0, 300, STREAM.length)]));
  t.same(texts, textsOf(SENT.slice(1)));
  t.match(notes, [/Gaps in TCP streams of SIP: 1\./]);
});

t.test('a truncated file gives what it holds, and says so', async (t) => {
  for (const format of ['pcap', 'pcapng']) {
    const { texts, notes } = read(captureFile(packetsOf(CALL), { format }).subarray(0, -9));
    t.same(texts, textsOf(SIGNALLING.slice(0, -1)));
    t.match(notes, [/^The file is truncated/]);
  }
  for (const bytes of ['', 'INVITE sip:a@b SIP/2.0\r\n'])
    t.throws(() => read(Buffer.from(bytes), 1), NotACapture);
});

t.test('a damaged capture is analysed and shown, or refused as no capture', async (t) => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 12 });
  await fc.assert(
    fc.asyncProperty(forms, versions, damage, async (form, version, changes) => {
      const file = captureFile([...packetsOf(CALL, version, 400), syn(0), segment(0, 0, 900)], form);
      for (const [at, byte] of changes) file[at % file.length] = byte;
      const analysis = await analyseCapture([file]).catch((error) =>
        error instanceof NotACapture ? { traces: [] } : Promise.reject(error),
      );
      for (const trace of analysis.traces) {
        const view = viewOf(trace);
        view.rungs.map(({ key }) => key).map(comparisonsOf(trace));
        textLadder(view);
      }
    }),
    { ...SEEDED, numRuns: 300 },
  );
  t.pass();
});

t.test('a call with no gateway in it has two lanes, its floor and its findings', async (t) => {
  const { traces } = await analyseCapture([captureFile(packetsOf(CALL))]);
  const view = viewOf(traces[0]);
  t.equal(traces.length, 1);
  t.match(view, { state: 'completed', user: 'sip:alice@example.org', group: GROUP, lanes: { length: 2 } });
  t.same(
    view.rungs.map(({ direction, label }) => `${direction} ${label}`),
    [
      'in INVITE',
      'out 200 Reason',
      'in ACK',
      'in Floor Request',
      'out Floor Granted',
      'in BYE',
      'out 200 Reason',
    ],
  );
  t.match(view.turns, [{ accessMs: 10 }]);
  t.same(
    view.findings.map(({ code, peer }) => [code, peer]),
    [['misspelt-fmtp', '127.0.0.1:5070']],
  );
});

t.test('two clients that call one group at once stay two calls', async (t) => {
  const calls = [
    [5070, 5060, invite()],
    [5071, 5060, invite({ callId: 'd' })],
  ];
  t.equal((await analyseCapture([captureFile(packetsOf(calls))])).traces.length, 2);
});

t.test('floor control without its signalling is still shown', async (t) => {
  const { traces } = await analyseCapture([captureFile(packetsOf(CALL.slice(3, 5).reverse()))]);
  t.match(traces.map(viewOf), [
    { procedure: 'floor-control-alone', rungs: [{ direction: 'out' }, { direction: 'in' }] },
  ]);
});

t.test('an export reads back, over IPv6, TLS and with a message too large for one packet', async (t) => {
  const ends = {
    local: { address: '2001:db8::1', port: 5061 },
    remote: { address: '192.0.2.1', port: 40000 },
  };
  const texts = [sip('MESSAGE'), sip('MESSAGE', { body: 'x'.repeat(70_000) })].map(String);
  const { messages } = read(
    writePcapng(
      texts.map((data) => ({
        at: START,
        plane: 'sip',
        side: 'client',
        direction: 'in',
        transport: 'tls',
        ...ends,
        data,
      })),
    ),
  );
  t.same(
    messages.map(({ data }) => data),
    texts,
  );
  t.match(messages[0], { at: START, from: { address: '::ffff:192.0.2.1' }, to: ends.local });
});

t.test('the command prints ladders, writes one HTML file, and names what it cannot read', async (t) => {
  const folder = tempFolder(t);
  const [file, page] = ['call.pcap', 'call.html'].map((name) => join(folder, name));
  writeFileSync(file, captureFile(packetsOf(CALL)).subarray(0, -1));
  const text = await runCli(t, ['analyze', file]);
  t.match(text, {
    code: 0,
    stdout: /-- INVITE \(prearranged, SDP\) -+>\| !.*Floor Granted.*mc_queing.*1 call.*truncated/s,
  });
  t.notMatch(text.stdout, '\x1b');

  t.equal((await runCommand(['analyze', file, '--html', page])).code, 0);
  const html = readFileSync(page, 'utf8');
  t.equal(html.match(/<\/script>/g).length, 2);
  t.notMatch(html, /<\w+ [^<>]*\b(src|href)=["']/);
  t.match(await runCommand(['analyze', page]), { code: 1, stderr: `${page}: not a pcap or pcapng file\n` });
  t.match(await runCommand(['analyze', file, '--html', file]), { code: 1, stderr: /is the capture itself/ });
});
