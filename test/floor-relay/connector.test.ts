import t from 'tap';
import { until } from '../support/until.js';
import { hex, packet, read, relayFor } from './harness.js';

const CALL = { activity: 'call', sessionType: 'prearranged', sessionIdentity: 'sip:s' } as const;
const IDENTITY = { sessionIdentity: { sessionType: 3, uri: 'sip:s' } };

async function session(t, options = {}) {
  const rig = await relayFor(t);
  const client = await rig.party('client', options);
  const connector = rig.relay.connector(client.leg);
  const results = [];
  return {
    ...rig,
    client,
    connector,
    results,
    connect: (details = {}) => connector.connect({ ...CALL, ...details }, (result) => results.push(result)),
    acknowledge: (reasonCode) => client.signal(packet('Acknowledge', { reasonCode })),
    sent: () =>
      rig
        .ofType('floor')
        .filter(({ direction }) => direction === 'out')
        .flatMap(({ messages }) => messages),
  };
}

t.test(
  'Connect asks for an ack, carries the SSRC that the client chose, and stops when accepted',
  async (t) => {
    const { client, clock, connect, acknowledge, results, sent, ofType, untilDropped } = await session(t, {
      parameters: { floorSsrc: 7 },
    });
    connect({ group: 'sip:g', mediaStreams: { audio: 1, control: 2 }, answerState: 'confirmed' });
    t.same(
      await client.floor.next(),
      hex('90cc0008 00000007 4d435043 0106037369703a73 03057369703a6700 00020102 04020001'),
    );
    clock.advance(2000);
    await acknowledge(0);
    await acknowledge(0);
    await untilDropped('unexpected-mcpc');
    t.same([results, sent(), clock.pending], [[{ kind: 'accepted' }], ['Connect', 'Connect'], 0]);
    t.equal(ofType('floor')[2].activity, 'call');
  },
);

t.test('after three sends and their wait, the call is unanswered, with no Disconnect', async (t) => {
  const { clock, connect, results, sent } = await session(t);
  connect();
  clock.advance(5999);
  t.same(results, []);
  clock.advance(1);
  t.same([results, sent(), clock.pending], [[{ kind: 'unanswered' }], Array(3).fill('Connect'), 0]);
});

t.test('a refusal is followed by Disconnect with the matching cause', async (t) => {
  const { client, clock, connect, acknowledge, results } = await session(t);
  for (const [reasonCode, cause] of [
    [1, { reasonCause: 0 }],
    [2, {}],
    [5, { reasonCause: 3 }],
  ]) {
    connect({ warningText: 'for Connect only' });
    await client.floor.next();
    await acknowledge(reasonCode);
    t.strictSame(await client.hear(), ['Disconnect', { ...IDENTITY, ...cause }]);
    t.same(results.splice(0), [{ kind: 'refused', reasonCode }]);
    await acknowledge(0);
    await until(() => clock.pending === 0);
  }
});

t.test('Disconnect is sent three times, and ends a Connect without a result', async (t) => {
  const { clock, connect, connector, results, sent } = await session(t);
  connect();
  connector.disconnect(CALL);
  clock.advance(60_000);
  t.same([results, sent(), clock.pending], [[], ['Connect', ...Array(3).fill('Disconnect')], 0]);
});

t.test("the next call's Connect, stop and closing the leg each end the repeats", async (t) => {
  const { client, clock, connect, connector, results, sent } = await session(t);
  connector.disconnect(CALL);
  connect();
  clock.advance(2000);
  connector.stop();
  t.equal(clock.pending, 0);
  connect();
  client.leg.close();
  connect();
  t.same([results, sent(), clock.pending], [[], ['Disconnect', ...Array(3).fill('Connect')], 0]);
});

t.test('a warning that is too long is cut, and a URI left out', async (t) => {
  const { client, connect, ofType } = await session(t);
  connect({
    warningText: 'é'.repeat(200),
    invitingUser: `sip:${'a'.repeat(300)}`,
    pckIMessage: Buffer.alloc(600, 1),
  });
  t.strictSame(await client.hear(), [
    'Connect',
    { ...IDENTITY, warningText: 'é'.repeat(127), pckIMessage: '01'.repeat(600) },
  ]);
  t.match(ofType('translation'), [{ what: 'Inviting MCPTT User Identity', entry: 'framing' }]);
});

t.test('a V13.0.2 client gets only the fields that it knows, under their own IDs', async (t) => {
  const { client, connector, ofType } = await session(t, { dialect: 'legacy-ids' });
  connector.disconnect({ ...CALL, reasonCause: 4 });
  t.strictSame(read(await client.floor.next()).fields, [
    { id: 1, name: 'sessionIdentity', value: IDENTITY.sessionIdentity },
  ]);
  t.match(ofType('translation'), [{ what: 'Reason Cause', entry: 'floor.drop-connect-fields' }]);
});

t.test('a result handler that throws is logged, and the process goes on', async (t) => {
  const { clock, connector, ofType } = await session(t);
  connector.connect(CALL, () => {
    throw new Error('broken');
  });
  clock.advance(6000);
  t.match(ofType('notice').at(-1), { level: 'error', activity: 'call', error: { message: 'broken' } });
});
