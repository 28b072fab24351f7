import t from 'tap';
import { SpeechMeter, classifyPacket } from '../../src/floor-relay/speech/meter.js';
import { RECEIVER_REPORT, hex, rtp } from './harness.js';

const SOURCE = { address: '127.0.0.2', port: 4000 };

/** Each packet is `[sequence, arrival in ms, changes]`. Its timestamp is that of 20 ms of 16 kHz speech a packet. */
function measure(packets, clockRates = { 99: 16000 }) {
  const bursts = [];
  const meter = new SpeechMeter((burst) => bursts.push(burst));
  meter.clockRates = clockRates;
  for (const [sequence, at, { ssrc = 1, type = 99, timestamp = sequence * 320 } = {}] of packets) {
    const bytes = rtp(sequence & 0xffff, ssrc);
    bytes[1] = type;
    bytes.writeUInt32BE(timestamp >>> 0, 4);
    meter.count(bytes, SOURCE, at);
  }
  const open = meter.totals();
  meter.endBurst();
  return { bursts, open, totals: meter.totals() };
}

t.test('loss is what the sequence numbers lack', async (t) => {
  for (const [what, sequences, lost] of [
    ['none', [1, 2, 3], 0],
    ['a gap', [1, 2, 6], 3],
    ['a late packet', [1, 3, 2, 4], 0],
    ['a repeat', [1, 2, 2], 0],
    ['a gap across the wrap', [65534, 65535, 65537], 1],
    ['a sender that begins again', [1, 2, 30000, 30002], 1],
  ])
    t.match(measure(sequences.map((n, index) => [n, index * 20])).totals, { lost }, what);
});

t.test("jitter is the highest value of RFC 3550's estimate", async (t) => {
  // 16 ms late gives 16/16. The next is 16 ms early, which gives 1 + 15/16.
  const arrivals = [0, 20, 56, 60, 80].map((at, n) => [n, at]);
  t.equal(measure(arrivals).totals.jitterMs, 1.94);
  t.equal(measure(arrivals, {}).totals.jitterMs, undefined, 'it needs the clock rate');
  const wrapping = [
    [1, 0, { timestamp: -160 }],
    [2, 20, { timestamp: 160 }],
    [3, 40, { type: 101, timestamp: 160 }],
  ];
  t.match(measure(wrapping).totals, { jitterMs: 0, payloadTypes: [99, 101] });
});

t.test('another SSRC or two seconds of silence begin a burst', async (t) => {
  const { bursts, open } = measure([
    [1, 0],
    [3, 1999],
    [9, 3999],
    [500, 4019, { ssrc: 2 }],
  ]);
  t.match(bursts, [
    { ssrc: 1, source: SOURCE, startedAt: 0, endedAt: 1999, packets: 2, lost: 1, relayed: 0 },
    { ssrc: 1, startedAt: 3999, packets: 1, lost: 0 },
    { ssrc: 2, packets: 1 },
  ]);
  t.match(open, { received: 4, lost: 1, talking: { ssrc: 2 } });
});

t.test('RTP, RTCP and the rest are told apart', async (t) => {
  const packets = [rtp(1), RECEIVER_REPORT, hex('8063 0001'), hex('0001 0000 2112a442 00000000')];
  t.same(packets.map(classifyPacket), ['speech', 'control', undefined, undefined]);
});
