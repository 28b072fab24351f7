import { readFileSync } from 'node:fs';
import t from 'tap';
import { parse } from 'yaml';
import { z } from 'zod';
import { floorDialectSchema } from '../../src/dialect/floor.js';
import { signallingDialectSchema } from '../../src/dialect/signalling.js';
import { examine } from '../../src/inspect/findings/examine.js';
import { CLAUSES } from '../../src/inspect/findings/rule.js';
import { FAILURES } from '../../src/inspect/verdict/failures.js';
import { answer, floor, invite, NORMAL, sdp, sip, stage } from './messages.js';

const dialectEntry = z.strictObject({
  floor: floorDialectSchema.optional(),
  signalling: signallingDialectSchema.optional(),
});
const EMERGENCY = { ...NORMAL, urgency: 'emergency' };
const IDENTITY = { sessionIdentity: { sessionType: 3, uri: 'sip:s@x' } };
const IDLE = { sequenceNumber: 1 };
const ack = (type, ackBit = false) => floor('FloorAck', { source: 0, messageType: { type, ackBit } });
const replace = (from, to) => ({ edit: (body) => body.replace(from, to) });
const params = (xml) => replace('</mcptt-Params>', `${xml}</mcptt-Params>`);
const flag = (name) => `<${name}><mcpttBoolean>true</mcpttBoolean></${name}>`;
const publish = (start, callId, Expires) =>
  sip(start, { callId, sequence: 9, headers: { Event: 'presence', Expires } });
const app = (subtype, hex) =>
  Buffer.from(`${(0x80 | subtype).toString(16)}cc000${2 + hex.length / 8}000000014d435054${hex}`, 'hex');

/**
 * Plays a whole call, as changed by `request`, `offer` and `reply`. Each of `then` is a wait in ms, or a side,
 * a direction and bytes.
 */
function findingsOf({ request, offer, reply, callType, then = [], wait = 10_000 }) {
  const { wire, begin, clock } = stage();
  const call = begin('c', { legs: { client: 'c', server: 's' }, callType });
  wire('in', invite(request));
  wire('out', invite({ ...offer, callId: 's' }));
  wire('in', answer({ ...reply, callId: 's' }));
  wire('out', sip('ACK', { callId: 's', inDialog: true }));
  wire('out', answer());
  wire('in', sip('ACK', { inDialog: true }));
  for (const step of then) {
    if (typeof step === 'number') clock.advance(step);
    else if (typeof step === 'function') step(call);
    else if (step[2].includes('Call-ID')) wire(step[1], step[2]);
    else call.floor(...step);
  }
  clock.advance(wait);
  return examine(call.trace()).findings;
}

const fromClient = (bytes) => ({ then: [['client', 'in', bytes]] });
const toClient = (bytes) => ({ then: [['client', 'out', bytes]] });
const fromServer = (bytes) => ({ then: [['server', 'in', bytes]] });
const implicit = {
  offer: replace('mc_queueing', 'mc_implicit_request'),
  reply: { body: sdp(5000, 'mc_implicit_request') },
};

/** The code, who is to blame, what happens, and part of the remedy if there is one. */
const DEPARTURES = [
  ['malformed-message', 'client', { request: replace('</mcpttinfo>', '') }],
  ['missing-feature-tag', 'client', { request: { headers: { Contact: '<sip:a@x>' } } }],
  [
    'malformed-feature-tag',
    'client',
    {
      request: {
        headers: {
          'Accept-Contact': '*;g.3gpp.mcptt;explicit+g.3gpp.icsi-ref="urn:urn-7:3gpp-service.ims.icsi.mcptt"',
        },
      },
    },
  ],
  ['missing-isfocus', 'server', { reply: { headers: { Contact: '<sip:call@x>' } } }],
  [
    'missing-info',
    'client',
    { request: { headers: { 'Content-Type': 'application/sdp' }, edit: () => sdp(4000) } },
  ],
  ['missing-resource-priority', 'client', { request: params(flag('emergency-ind')) }],
  ['answer-mode-spelling', 'client', { request: { headers: { 'Answer-Mode': 'Automatic' } } }],
  ['short-expires', 'client', fromClient(publish('PUBLISH', 'c', 3600)), 'short-expires: accept'],
  [
    'short-expires',
    'server',
    {
      then: [
        ['server', 'out', publish('PUBLISH', 's', 4294967295)],
        ['server', 'in', publish('200 PUBLISH', 's', 3600)],
      ],
    },
    'expires: 3600',
  ],
  ['missing-namespace', 'client', { request: replace(/ xmlns="[^"]*"/, '') }, 'namespace: false'],
  ['unwrapped-value', 'client', { request: replace(/<\/?mcpttURI>/g, '') }, 'wrappers: false'],
  ['element-order', 'client', { request: params(flag('alert-ind') + flag('alert-ind')) }],
  ['misspelt-fmtp', 'client', { request: replace('mc_queueing', 'mc_queing') }, 'queueing: mc_queing'],
  ['floor-transport-spelling', 'client', { request: replace('udp MCPTT', 'UDP MCPTT') }, 'protocol: UDP'],
  ['priority-out-of-range', 'client', { request: replace('mc_priority=5', 'mc_priority=0') }],
  ['answer-omits-stream', 'server', { reply: { body: sdp(5000).replace(/m=application.*/s, '') } }],
  ['answer-exceeds-offer', 'server', { reply: { body: sdp(5000, 'mc_priority=9') } }],
  ['answer-exceeds-offer', 'server', { reply: { body: sdp(5000, 'mc_granted') } }],
  ['request-unanswered', 'client', toClient(sip('BYE', { sequence: 2, inDialog: true }))],
  ['missing-sip-ack', 'client', toClient(answer({ sequence: 2 }))],
  ['malformed-floor-packet', 'server', fromServer(floor('FloorIdle', IDLE).subarray(0, 14))],
  [
    'old-field-ids',
    'server',
    fromServer(floor('FloorIdle', IDLE, { format: { legacyIds: true } })),
    'field-ids: legacy',
  ],
  ['bare-ssrc', 'server', fromServer(app(1, '0102001e5a7b0001')), 'ssrc-field: bare'],
  ['short-ssrc', 'server', fromServer(app(1, '0102001e0e045a7b00010000'))],
  ['malformed-floor-field', 'client', fromClient(app(4, '0d018000'))],
  [
    'missing-floor-field',
    'server',
    fromServer(floor('FloorGranted')),
    'floor-granted: { require: [duration] }',
  ],
  ['missing-floor-field', 'server', fromServer(floor('FloorQueuePositionInfo')), 'queue-info'],
  ['wrong-direction', 'client', fromClient(floor('FloorIdle', IDLE))],
  [
    'wrong-floor-indicator',
    'server',
    { ...fromServer(floor('FloorIdle', IDLE)), callType: EMERGENCY },
    'omitted: true',
  ],
  [
    'wrong-floor-indicator',
    'server',
    { ...fromServer(floor('FloorIdle', { ...IDLE, floorIndicator: 0x8400 })), callType: EMERGENCY },
  ],
  ['wrong-floor-indicator', 'client', fromClient(floor('FloorRequest', { floorIndicator: 0x0800 }))],
  [
    'conflicting-floor-indicator',
    'client',
    { ...fromClient(floor('FloorRequest', { floorIndicator: 0x9000 })), callType: EMERGENCY },
    'normal-bit',
  ],
  ['stray-floor-ack', 'client', fromClient(ack(9))],
  ['missing-floor-ack', 'client', toClient(floor('FloorTaken', IDLE, { ack: true })), 'answers: false'],
  [
    'grant-never-came',
    'server',
    {
      then: [
        ['client', 'in', floor('FloorRequest')],
        ['server', 'out', floor('FloorRequest')],
      ],
    },
  ],
  ['grant-never-came', 'server', implicit],
  [
    'would-be-refused',
    'client',
    {
      then: [
        (call) =>
          call.emit('policy-decision', {
            action: 'group-call',
            user: 'u',
            allowed: true,
            watched: true,
            basis: 'no-rule',
            rules: [],
          }),
      ],
    },
  ],
  [
    'connect-unacknowledged',
    'client',
    { then: Array(3).fill(['client', 'out', floor('Connect', IDENTITY, { ack: true })]), wait: 0 },
    'pre-established',
  ],
  [
    'disconnect-unacknowledged',
    'client',
    toClient(floor('Disconnect', IDENTITY, { ack: true })),
    'pre-established',
  ],
];

for (const [code, side, call, remedy] of DEPARTURES) {
  t.test(`${code}, from the ${side}`, async (t) => {
    const findings = findingsOf(call);
    t.same(
      findings.map((finding) => [finding.code, finding.peer, finding.clause]),
      [[code, `${side}-peer`, CLAUSES[code]]],
    );
    if (remedy === undefined) return void t.equal(findings[0]?.remedy, undefined);
    t.match(findings[0].remedy, remedy);
    t.equal(
      dialectEntry.safeParse(parse(findings[0].remedy)).error,
      undefined,
      'the remedy is a real dialect entry',
    );
  });
}

const taken = ['client', 'out', floor('FloorTaken', IDLE, { ack: true })];
const request = ['server', 'out', floor('FloorRequest')];
const BLAMELESS = {
  'a plain call': {},
  'an ack with or without the ack bit': {
    then: [taken, ['client', 'in', ack(2)], taken, ['client', 'in', ack(2, true)]],
  },
  'an ack that is not yet overdue': { then: [taken], wait: 900 },
  'an ack that the end of the call overtook': { then: [taken, 100, (call) => call.end()] },
  'a late grant': { then: [request, 5000, ['server', 'in', floor('FloorGranted', { duration: 30 })]] },
  'a request given up at once': { then: [request, 200, ['server', 'out', floor('FloorRelease')]] },
  'a granted implicit request': { ...implicit, ...fromServer(floor('FloorGranted', { duration: 30 })) },
  'the old indicator just after an upgrade': {
    then: [
      5000,
      (call) => call.emit('activity-described', { facts: { callType: EMERGENCY } }),
      100,
      ['server', 'in', floor('FloorIdle', IDLE)],
    ],
  },
  'what the gateway itself writes in a dialect': toClient(
    floor('FloorIdle', IDLE, { format: { legacyIds: true } }),
  ),
};

for (const [name, call] of Object.entries(BLAMELESS))
  t.test(`no finding for ${name}`, async (t) => void t.same(findingsOf(call), []));

t.test('every code has a case here and a row in the manual', async (t) => {
  const failures = readFileSync(new URL('../../test/inspect/failure-scenes.ts', import.meta.url), 'utf8');
  const tried = (code) => DEPARTURES.some(([each]) => each === code) || failures.includes(`'${code}'`);
  t.same(
    Object.keys(CLAUSES).filter((code) => !tried(code)),
    [],
  );
  const manual = readFileSync(new URL('../../docs/reference/findings.md', import.meta.url), 'utf8');
  t.same(
    Object.keys({ ...CLAUSES, ...FAILURES }).filter((code) => !manual.includes(`| \`${code}\``)),
    [],
  );
});
