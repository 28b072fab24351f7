import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import t from 'tap';
import { LineQueue } from '../../src/telemetry/line-queue.js';
import { RotatingFile } from '../../src/telemetry/audit/rotating-file.js';
import { TalkBursts } from '../../src/telemetry/talk-burst.js';
import { tempFolder } from '../support/gateway-process.js';
import { udpSocket } from '../support/udp.js';
import { until } from '../support/until.js';
import { bareTelemetry, decision, jsonLines, setOtel, START, TRACE } from './support.js';

setOtel(t, { OTEL_SERVICE_NAME: 'a name alone asks for nothing' });
const refusal = (activity, cause = 'no rule') =>
  ({ type: 'activity-ended', activity, outcome: 'refused', cause, status: 403 }) as const;
const JWT = 'eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJhIn0.c2ln';

t.test('the audit log holds each decision once it is closed, and the SDK was never loaded', async (t) => {
  const { emit, close, directory } = await bareTelemetry(t);
  emit({ type: 'policy-loaded', revision: 'abc', faults: [] });
  emit(
    decision({
      basis: 'emergency-override',
      rules: [],
      group: 'sip:g@county.example.org',
      callType: { session: 'chat', urgency: 'emergency', broadcast: false },
      shadow: { allowed: false, rules: ['s'], revision: 'def' },
    }),
  );
  emit(decision({ other: `sip:${JWT}@metro.example.org` }));
  await close();
  const text = readFileSync(join(directory, 'state/audit.jsonl'), 'utf8');
  const common = { version: 1, time: '2027-01-01T00:00:00.000Z', revision: 'abc' };
  t.same(jsonLines(text.replace(/(,"first":true)?,"seq".*/g, '}')).slice(0, 2), [
    { ...common, type: 'policy-loaded' },
    {
      ...common,
      type: 'decision',
      user: 'sip:alice@metro.example.org',
      action: 'group-call',
      group: 'sip:g@county.example.org',
      call: { type: 'chat', urgency: 'emergency', broadcast: false },
      verdict: 'allow',
      basis: 'emergency-override',
      rules: [],
      shadow: { verdict: 'deny', rules: ['s'], revision: 'def' },
      trace_id: TRACE.traceId,
    },
  ]);
  t.notMatch(text, /eyJ/);
  t.same(
    Object.keys(createRequire(import.meta.url).cache).filter((path) => path.includes('sdk-node')),
    [],
  );
});

t.test('the audit log keeps its records while it cannot be written', async (t) => {
  const { emit, log, directory } = await bareTelemetry(t);
  const file = join(directory, 'state/audit.jsonl');
  renameSync(file, `${file}.old`);
  mkdirSync(file);
  emit(decision({ rules: ['first'] }));
  await until(() =>
    log().some(({ level, msg }) => level === 'error' && /audit log cannot be written/.test(msg)),
  );
  emit(decision({ rules: ['second'] }));
  rmdirSync(file);
  await until(() => log().some(({ msg }) => /being written again/.test(msg)));
  t.same(
    jsonLines(readFileSync(file, 'utf8')).map(({ rules }) => rules),
    [['first'], ['second']],
  );
  await t.rejects(
    bareTelemetry(t, { audit: { file: join(file, 'below-a-file') } }),
    /audit.file: the audit log cannot be written/,
  );
});

t.test('a file rotates, keeps as many as asked, and mends a torn line', async (t) => {
  const folder = tempFolder(t);
  const path = join(folder, 'audit.jsonl');
  writeFileSync(path, '');
  const file = new RotatingFile(path, 4, 2);
  for (const line of 'abcdefg') {
    await file.makeRoom(2);
    await file.append(`${line}\n`);
  }
  appendFileSync(path, 'h');
  await file.prepare();
  t.same(
    Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')])),
    {
      'audit.2.jsonl': 'c\nd\n',
      'audit.1.jsonl': 'e\nf\n',
      'audit.jsonl': 'g\nh\n',
    },
  );
});

t.test('a full queue marks the gap in its place', async (t) => {
  const written = [];
  const queue = new LineQueue({
    mostCharacters: 4,
    gapLine: (lost) => `lost ${lost}`,
    write: async (lines) => void written.push(...lines),
  });
  t.same(
    ['aa', 'b', 'cc', 'd'].map((line) => queue.push(line)),
    [true, true, false, false],
  );
  await until(() => written.length > 0);
  queue.push('e');
  await queue.close();
  t.same(written, ['aa', 'b', 'lost 2', 'e']);
});

t.test('the log is quiet for a good call, and gives a refusal with its trace id', async (t) => {
  const { emit, begin, log, close } = await bareTelemetry(t);
  begin('good');
  emit(decision({ activity: 'good' }));
  emit({ type: 'activity-established', activity: 'good' });
  emit({ type: 'activity-ended', activity: 'good', outcome: 'completed', cause: 'left' });
  begin('bad');
  emit(refusal('bad', `a\nforged line ${JWT}`));
  emit({
    type: 'notice',
    level: 'error',
    message: 'broke',
    activity: 'bad',
    error: Object.assign(new Error('why'), { password: 'hunter2' }),
  });
  await close();
  t.equal(log().length, 2);
  t.match(log(), [
    { level: 'warn', trace_id: TRACE.traceId, status: 403, msg: /^call refused: a\nforged line REDACTED/ },
    { level: 'error', trace_id: TRACE.traceId, error: /^Error: why/ },
  ]);
  t.notMatch(JSON.stringify(log()), /hunter2/);
});

t.test('a peer’s text cannot drive the terminal that shows the log', async (t) => {
  let written = '';
  const { emit, close } = await bareTelemetry(t, {}, async (text) => void (written += text));
  const message = 'a\u001b[2J\u009b2J\u202e\u2028\nb';
  emit({ type: 'notice', level: 'warn', message });
  await close();
  t.match(written, /^[ -~]+\n$/);
  t.equal(JSON.parse(written).msg, message);
});

t.test('a flood is sampled and counted, and hides nothing else', async (t) => {
  const { emit, log, close, metricsText } = await bareTelemetry(t);
  for (let n = 0; n < 1000; n++) emit({ type: 'drop', plane: 'sip', reason: 'malformed', count: 2 });
  emit(refusal('x'));
  await close();
  t.equal(log().length, 12);
  t.match(log().slice(10), [{ outcome: 'refused' }, { kind: 'sip drop malformed', suppressed: 990 }]);
  t.match(await metricsText(), 'mcptt_drops_total{plane="sip",reason="malformed"} 2000');
});

t.test('a blocked log loses lines, counts them, and lets the gateway close', async (t) => {
  const { emit, close, metricsText } = await bareTelemetry(t, {}, () => new Promise(() => undefined));
  for (const level of ['info', 'warn'] as const) {
    for (let n = 0; n < 400; n++) emit({ type: 'notice', level, message: 'x'.repeat(4000) });
  }
  t.match(await metricsText(), /mcptt_telemetry_lost_total{output="log"} 3\d\d/);
  await close();
});

t.test('metrics give times in seconds, and the number of series is bounded', async (t) => {
  const { emit, begin, clock, metricsText } = await bareTelemetry(t, { log: { level: 'silent' } });
  const floor = (direction, message) =>
    emit({ type: 'floor', activity: 'c', side: 'client', direction, messages: [message] } as never);
  begin('c');
  emit({
    type: 'activity-leg',
    activity: 'c',
    side: 'server',
    peer: 'county',
    dialect: 'standard',
    callId: 'x',
  });
  clock.advance(250);
  emit({ type: 'activity-established', activity: 'c' });
  floor('in', 'FloorRequest');
  clock.advance(40);
  floor('out', 'FloorGranted');
  emit({ type: 'peer-health', peer: 'county', address: 'udp://127.0.0.1:5060', up: false, detail: 'silent' });
  for (let n = 0; n < 1500; n++) emit({ type: 'drop', plane: 'sip', reason: `r${n}` });
  const text = await metricsText();
  t.match(text, 'mcptt_call_setup_seconds_sum{procedure="refer-call",peer="county"} 0.25');
  t.match(text, 'mcptt_floor_access_seconds_sum{peer="county",queued="false"} 0.04');
  t.match(text, 'mcptt_peer_up{peer="county",address="udp://127.0.0.1:5060"} 0');
  t.match(text, 'mcptt_drops_total{plane="overflow",reason="overflow"} 500');
});

t.test('talk bursts', async (t) => {
  const cases = {
    'Request Request Granted Granted Release Granted Idle': ['released 0 2'],
    'Request Deny Request QueuePositionInfo Taken Idle Granted Revoke Release': ['denied 0 -', 'revoked 2 6'],
    'Granted Taken Idle Request Release': ['idle - 0', 'cancelled 3 -'],
    'Taken Idle': [],
  };
  for (const [script, expected] of Object.entries(cases)) {
    const seen = [];
    const bursts = new TalkBursts({
      granted() {},
      ended: ({ requestedAt = '-', grantedAt = '-' }, outcome) =>
        seen.push(`${outcome} ${requestedAt} ${grantedAt}`),
    });
    for (const [at, word] of script.split(' ').entries()) {
      bursts.note(
        {
          side: 'client',
          direction: /Request|Release/.test(word) ? 'in' : 'out',
          messages: [`Floor${word}`],
        } as never,
        at,
      );
    }
    t.same(seen, expected, script);
  }
});

t.test('the HEP mirror', async (t) => {
  const homer = await udpSocket(t);
  const { emit, begin, clock, metricsText } = await bareTelemetry(t, {
    hep: { address: `127.0.0.1:${homer.port}`, 'agent-id': 7, password: 'k' },
  });
  const sip = (text, local = '127.0.0.1', remote = '127.0.0.9') =>
    emit({
      type: 'sip',
      interface: 'access',
      traffic: {
        direction: 'in',
        transport: 'udp',
        callId: 'A',
        bytes: Buffer.from(text),
        local: { address: local, port: 5060 },
        remote: { address: remote, port: 258 },
      },
    });
  clock.advance(1.5);
  sip('OK');
  begin('c');
  for (const [side, callId] of [
    ['client', 'A'],
    ['server', 'B'],
  ] as const)
    emit({ type: 'activity-leg', activity: 'c', side, callId, peer: 'p', dialect: 'd' });
  const expected = [
    '48455033 0073',
    '0000 0001 0007 02', // IPv4
    '0000 0002 0007 11', // UDP
    '0000 0003 000a 7f000009',
    '0000 0004 000a 7f000001',
    '0000 0007 0008 0102',
    '0000 0008 0008 13c4',
    `0000 0009 000a ${(START / 1000).toString(16)}`,
    '0000 000a 000a 000005dc', // 1,500 microseconds
    '0000 000b 0007 01', // SIP
    '0000 000c 000a 00000007',
    '0000 000e 0007 6b', // the password
    '0000 0011 0007 42', // the other leg's Call-ID
    '0000 000f 0008 4f4b',
  ];
  t.equal((await homer.next()).bytes.toString('hex'), expected.join('').replaceAll(' ', ''));

  sip('REGISTER\r\nAuthorization: Bearer hunter2hunter2\r\n\r\n', '::1', '::ffff:127.0.0.9');
  const { bytes } = await homer.next();
  t.match(bytes.toString('hex'), `000000050016${'0'.repeat(20)}ffff7f000009000000060016${'0'.repeat(31)}1`);
  t.match(bytes.toString(), /Bearer REDACTEDx+\r\n/);
  for (let n = 0; n < 600; n++) sip('OK');
  t.match(await metricsText(), /mcptt_telemetry_lost_total{output="hep"} 10\d/);
});
