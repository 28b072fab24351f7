import t from 'tap';
import { comparisonsOf } from '../../src/inspect/comparison.js';
import { textLadder } from '../../src/inspect/text-ladder.js';
import { viewOf } from '../../src/inspect/view.js';
import { floor, invite, sip, stage } from './messages.js';

const labels = (activity) => viewOf(activity.trace()).rungs.map((rung) => rung.label);
const MEGABYTE = 2 ** 20;

t.test('a refused request is kept with its first message, its answer and its rule', async (t) => {
  const { wire, begin } = stage();
  const bytes = invite({ callId: 'a' });
  wire('in', bytes);
  bytes.fill(0);
  const call = begin('a');
  const decision = {
    action: 'group-call',
    user: 'u',
    allowed: false,
    basis: 'rule',
    rules: ['closed'],
    revision: 'r1',
  };
  call.emit('policy-decision', decision);
  call.end('refused');
  wire('out', sip('403 INVITE', { callId: 'a' }));
  t.same(labels(call).sort(), ['403 Reason', 'INVITE', 'Policy']);
  t.match(viewOf(call.trace()), {
    state: 'refused',
    refusal: 'group-call refused by rule closed (revision r1)',
  });
});

t.test("calls in a session's dialog each get their own requests", async (t) => {
  const { wire, begin, clock } = stage();
  const session = begin('s', { kind: 'session' });
  const calls = [1, 2].map((sequence) => {
    wire('in', sip('REFER', { callId: 's', sequence, inDialog: true }));
    const call = begin(`call-${sequence}`, { legs: { client: 's' } });
    wire('out', sip('200 REFER', { callId: 's', sequence }));
    call.end();
    return call;
  });
  clock.advance(40_000);
  wire('out', sip('BYE', { callId: 's', inDialog: true }));
  for (const call of calls) t.same(labels(call), ['REFER', '200 Reason']);
  t.equal(labels(session).length, 5);
});

t.test('a request tried again with credentials belongs to the second attempt alone', async (t) => {
  const { wire, begin } = stage();
  const attempts = ['401', '200'].map((status, sequence) => {
    wire('in', sip('REGISTER', { sequence }));
    const attempt = begin(status, { kind: 'request', legs: { client: 'c' } });
    wire('out', sip(`${status} REGISTER`, { sequence }));
    attempt.end();
    return attempt;
  });
  t.same(attempts.map(labels), [
    ['REGISTER', '401 Reason'],
    ['REGISTER', '200 Reason'],
  ]);
});

t.test(
  'a call of hours keeps its set-up and its latest messages, and is blamed for nothing left out',
  async (t) => {
    const { wire, begin, clock } = stage();
    const call = begin('c');
    wire('in', invite());
    for (let burst = 0; burst < 5001; burst++) {
      call.floor('client', 'out', floor('FloorTaken', { sequenceNumber: burst }, { ack: true }));
      call.floor('client', 'in', floor('FloorAck', { source: 0, messageType: { type: 2, ackBit: false } }));
      clock.advance(3000);
    }
    const { rungs, findings } = viewOf(call.trace());
    t.equal(rungs.length, 601);
    t.match(
      [rungs[0], rungs[60], rungs.at(-1)],
      [{ label: 'INVITE' }, { label: 'Left out' }, { at: clock.now() - 3000 }],
    );
    t.same(findings, []);
  },
);

t.test('10,000 idle sessions and a flood of requests stay in bounds, and push out no call', async (t) => {
  const { wire, begin, history } = stage({ megabytes: 8, calls: 50 });
  const [live, past] = ['live', 'past'].map((callId) => (wire('in', invite({ callId })), begin(callId)));
  past.end();
  for (let count = 0; count < 10_000; count++) {
    wire('in', invite({ callId: `s${count}` }));
    begin(`s${count}`, { kind: 'session' });
    wire('in', sip('MESSAGE', { callId: `r${count}` }));
    begin(`r${count}`, { kind: 'request' }).end('refused');
    wire('in', sip('OPTIONS', { callId: `unclaimed${count}` }));
  }
  t.match(history.stats(), { activities: 10_052, callIds: 10_052 });
  t.ok(history.stats().bytes <= 2 * MEGABYTE);
  t.same([labels(live), labels(past)], [['INVITE'], ['INVITE']]);
  t.match(viewOf(history.trace('s0')), { user: 'sip:alice@example.org', rungs: [{ label: 'Left out' }] });
});

t.test('calls are bounded by count and by bytes, live or finished', async (t) => {
  const { wire, begin, history } = stage({ megabytes: 1, live: 20 });
  for (let count = 0; count < 400; count++) {
    const call = begin(`c${count}`);
    wire('in', sip('INVITE', { callId: `c${count}`, body: 'x'.repeat(60_000) }));
    if (count % 2) call.end();
    if (history.stats().bytes > MEGABYTE) t.fail(`over the bound at call ${count}`);
  }
  t.equal(history.traces().filter((trace) => trace.endedAt === undefined).length, 19);
  t.equal(history.stats().callIds, history.stats().activities);
  t.equal(history.traces()[0].id, 'c399');
});

t.test('a translated message shows what arrived beside what was sent, and why', async (t) => {
  const call = stage().begin('c');
  const values = { rejectCause: { cause: 1, phrase: '' } };
  const serial = call.floor('server', 'in', floor('FloorDeny', { ...values, floorIndicator: 0x1400 }));
  const change = {
    plane: 'floor',
    side: 'client',
    message: 'FloorDeny',
    what: 'Floor Indicator',
    dialect: 'mcop',
    entry: 'floor.x',
  };
  call.emit('translation', { ...change, serial });
  call.floor('client', 'out', floor('FloorDeny', values), serial);
  for (const { key } of viewOf(call.trace()).rungs) {
    const { sections, translations } = comparisonsOf(call.trace())(key);
    t.match(sections[1].rows, [
      { name: 'Reject Cause', change: undefined },
      {
        name: 'Floor Indicator',
        arrived: '0x1400 (D emergency, F queueing)',
        sent: undefined,
        change: 'removed',
      },
    ]);
    t.match(translations, [change]);
  }
});

t.test('turns follow grants, revocations and other talkers', async (t) => {
  const { begin, clock } = stage();
  const call = begin('c');
  for (const [direction, type, values] of [
    ['in', 'FloorRequest'],
    ['out', 'FloorGranted'],
    ['out', 'FloorRevoke'],
    ['out', 'FloorTaken', { grantedPartyId: 'sip:bob@x' }],
    ['out', 'FloorTaken', { grantedPartyId: 'sip:eve@x', floorIndicator: 0x8080 }],
    ['out', 'FloorReleaseMultiTalker', { userId: 'sip:bob@x' }],
  ]) {
    call.floor('client', direction, floor(type, values));
    clock.advance(100);
  }
  call.end();
  const { turns, startedAt } = viewOf(call.trace());
  t.same(
    turns.map(({ who, from, until, end, accessMs }) => [
      who,
      from - startedAt,
      until - startedAt,
      end,
      accessMs,
    ]),
    [
      ['sip:alice@example.org', 100, 300, 'revoked', 100],
      ['sip:bob@x', 300, 500, 'released', undefined],
      ['sip:eve@x', 400, 600, 'call ended', undefined],
    ],
  );
});

t.test("the text ladder passes on no peer's control characters or passwords", async (t) => {
  const { begin, wire } = stage();
  const call = begin('c');
  const hostile = '\x1b]0;x\x07\x9b2J\u202e\nforged';
  call.emit('activity-described', { facts: { displayName: hostile, user: 'sip:a:hunter2@x' } });
  call.floor('client', 'out', floor('FloorTaken', { grantedPartyId: hostile }));
  wire('in', Buffer.from(sip('486 INVITE').toString().replace('Reason', '\x1b[31m')));
  const text = textLadder(viewOf(call.trace()));
  t.notMatch(text.replaceAll('\n', ''), /\p{C}|hunter2/u);
  t.notMatch(text, /^forged/m);
  t.match(text, '\\u001b]0;x');
});

function watched() {
  const parts = stage({}, { examined: true });
  const faultyCall = (callId) => {
    parts.wire('in', invite({ callId, headers: { 'Accept-Contact': undefined } }));
    parts.wire('out', sip('100 INVITE', { callId }));
    return parts.begin(callId);
  };
  return {
    ...parts,
    faultyCall,
    codes: () => parts.history.findings.newestFirst().map(({ code }) => code),
  };
}

t.test(
  "findings reach the bus once each, later than the call's own events, and leave no timer",
  async (t) => {
    const { clock, faultyCall, codes } = watched();
    const call = faultyCall('c');
    t.same(codes(), []);
    clock.advance(60_000);
    t.same(codes(), ['missing-feature-tag']);
    call.floor('client', 'out', floor('FloorIdle', { sequenceNumber: 1 }, { ack: true }));
    clock.advance(1100);
    call.end();
    clock.advance(60_000);
    t.same(codes(), ['missing-floor-ack', 'missing-feature-tag']);
    t.equal(clock.pending, 0);
  },
);

t.test('under load a sample is examined, and any call in full when it is looked at', async (t) => {
  const { clock, faultyCall, codes, inspector, history } = watched();
  for (let count = 0; count < 1000; count++) faultyCall(`c${count}`);
  clock.advance(2000);
  t.ok(codes().length >= 58 && codes().length <= 60, `${codes().length} of 1000`);
  t.ok(
    history
      .traces()
      .slice(0, 60)
      .every((trace) => viewOf(trace).findings.length === 1),
  );
  await inspector.close();
  t.equal(clock.pending, 0);
});
