import { readFileSync } from 'node:fs';
import t from 'tap';
import { analyseCapture } from '../../src/inspect/capture/analyse.js';
import { writePcapng } from '../../src/inspect/capture/pcapng.js';
import { textLadder } from '../../src/inspect/text-ladder.js';
import { viewOf } from '../../src/inspect/view.js';
import { redactFloor } from '../../src/telemetry/redact.js';
import { answer, floor, invite, sip, stage } from './messages.js';

t.test('a recording of real failures gives each its side and cause', async (t) => {
  const analysis = await analyseCapture([
    readFileSync(new URL('../../test/inspect/failures.pcapng', import.meta.url)),
  ]);
  const calls = analysis.traces.filter(({ kind }) => kind === 'call').map(viewOf);
  t.same(
    calls.map(({ id, state, problem }) =>
      [id, state, problem?.side, problem?.code].filter(Boolean).join(' '),
    ),
    [
      '2 completed',
      '3 completed client unexpected-speech-source',
      '4 completed client no-speech',
      '5 failed server no-answer',
      '6 refused client not-authorised',
      '7 refused client codec-mismatch',
      '8 refused server unknown-source',
      '10 failed client connect-unacknowledged',
      '11 failed server codec-mismatch',
      '12 refused client not-allowed',
      '15 refused client bad-request',
    ],
  );
  const [good, dropped] = calls;
  t.match(good, {
    findings: { length: 0 },
    turns: [{ silent: false, speech: { packets: 100, relayed: 100, lost: 0, spans: { length: 1 } } }],
    speech: { client: { received: 100, latched: { port: 56152 } }, server: { sent: 100 } },
  });
  t.same(dropped.findingCodes, ['no-speech', 'unexpected-speech-source']);
  t.match(textLadder(dropped), /from 127.0.0.9:41815 .* expected from 127.0.0.2:56152.*NOT HEARD/s);
  t.match(calls[8].cause, /payload type 104 AMR-WB\/16000, but was offered 99/);
  t.match(calls[10].cause, /Unsupported: precondition/);
  t.same([analysis.speechPackets, analysis.skipped], [300, { ICMP: 6 }]);
});

/** Each step is a wait in ms, SIP as a direction and bytes, or floor control as a side, a direction and a type. */
function played(steps) {
  const { wire, begin, clock, bus } = stage();
  const call = begin('c', { legs: { client: 'c', server: 's' } });
  for (const step of steps) {
    if (typeof step === 'number') clock.advance(step);
    else if (typeof step === 'function') step(call);
    else if (step.length === 2) wire(...step);
    else call.floor(step[0], step[1], floor(step[2], step[3]));
  }
  return { view: viewOf(call.trace()), trace: call.trace(), bus };
}

const SET_UP = [
  ...[['in', invite()], 2, ['out', invite({ callId: 's' })], 40, ['in', answer({ callId: 's' })], 1],
  ...[
    ['out', sip('ACK', { callId: 's', inDialog: true })],
    ['out', answer()],
    (call) => call.emit('activity-established'),
  ],
];
const ACK = ['in', sip('ACK', { inDialog: true })];
const asks = (serverMs) => [
  ...[['client', 'in', 'FloorRequest'], 1, ['server', 'out', 'FloorRequest'], serverMs],
  ...[
    ['server', 'in', 'FloorGranted'],
    2,
    ['client', 'out', 'FloorGranted'],
    10,
    ['client', 'in', 'FloorRelease'],
  ],
];

t.test(
  "access times leave out the user's pauses and the queue, and give the gateway's share apart",
  async (t) => {
    const queued = [
      ['client', 'in', 'FloorRequest'],
      ['client', 'out', 'FloorQueuePositionInfo'],
      9000,
      ['client', 'out', 'FloorGranted'],
    ];
    t.same(played([...SET_UP, 5000, ...asks(20), ...asks(100), ...queued]).view.access, {
      accessMs: 103,
      accessGatewayMs: 3,
      endToEndMs: 43 + 23,
      endToEndGatewayMs: 3 + 3,
    });
    const implicit = [...SET_UP, 7, ['server', 'in', 'FloorGranted'], 1, ['client', 'out', 'FloorGranted']];
    t.match(played(implicit).view.access, { accessMs: undefined, endToEndMs: 51, endToEndGatewayMs: 3 });
    const restored = [['in', invite({ inDialog: true })], ...SET_UP.slice(1), ...asks(20)];
    t.match(played(restored).view.access, { accessMs: 23, endToEndMs: undefined });
    const second = [...SET_UP, ['client', 'out', 'FloorTaken'], ...asks(20)];
    t.match(played(second).view.access, { accessMs: 23, endToEndMs: undefined });
  },
);

t.test('a late joiner of a multi-talker call sees every talker', async (t) => {
  const taken = (...grantedUsers) => [
    'client',
    'out',
    'FloorTaken',
    { grantedPartyId: grantedUsers.at(-1), grantedUsers },
  ];
  const { turns } = played([...SET_UP, taken('sip:a@x', 'sip:b@x'), 100, taken('sip:b@x', 'sip:c@x')]).view;
  t.same(
    turns.map(({ who, end }) => [who, end]),
    [
      ['sip:a@x', 'released'],
      ['sip:b@x', undefined],
      ['sip:c@x', undefined],
    ],
  );
});

const BYE = (headers) => ['out', sip('BYE', { callId: 's', sequence: 3, inDialog: true, headers })];
const refresh = { callId: 's', sequence: 2, inDialog: true };

for (const [name, steps, expected] of [
  ['never acknowledges', [32_000, BYE()], ['failed', 'client', 'dialog-lost']],
  [
    'stops answering',
    [ACK, 9000, ['out', sip('UPDATE', refresh)], 32_000, BYE()],
    ['failed', 'server', 'dialog-lost'],
  ],
  [
    'has restarted',
    [ACK, 9000, ['out', sip('UPDATE', refresh)], 1, ['in', sip('481 UPDATE', refresh)], 1, BYE()],
    ['failed', 'server', 'dialog-lost'],
  ],
  [
    'is no longer allowed',
    [ACK, 9000, BYE({ Reason: 'SIP;cause=403' })],
    ['refused', 'client', 'not-allowed'],
  ],
  ['is ended by an operator', [ACK, 9000, BYE()], ['completed', undefined, undefined]],
]) {
  t.test(`the messages alone tell of a call that is up, when a party ${name}`, async (t) => {
    const { trace } = played([...SET_UP, 1, ...steps]);
    const ends = { client: [5060, 5070], server: [5061, 5080] };
    const packets = trace.entries.map((packet) => {
      const [local, remote] = ends[packet.side].map((port) => ({ address: '127.0.0.1', port }));
      return { ...packet, local, remote };
    });
    const [{ state, problem }] = (await analyseCapture([writePcapng(packets)])).traces.map(viewOf);
    t.same([state, problem?.side, problem?.code], expected);
  });
}

t.test('a floor message keeps no location', async (t) => {
  const place = { type: 6, latitude: 123_456, longitude: -654_321 };
  const nowhere = { type: 6, latitude: 0, longitude: 0 };
  const taken = (location) =>
    floor('FloorTaken', { location, locations: [location, { type: 0 }, location], sequenceNumber: 7 });
  t.same(redactFloor(taken(place)), taken(nowhere));
});
