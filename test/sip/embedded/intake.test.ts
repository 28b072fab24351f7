import t from 'tap';
import { Intake } from '../../../src/sip/embedded/intake.js';
import { until } from '../../support/until.js';

let serial = 0;
const request = (method, { user = 'crowd', to = '<sip:mcptt@example.org>', headers = '', body = '' } = {}) =>
  Buffer.from(
    `${method} sip:mcptt@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.2;branch=z9hG4bK${++serial}\r\n` +
      `From: <sip:${user}@example.org>;tag=1\r\nTo: ${to}\r\n${headers}\r\n${body}`,
  );
const indicator = (value) =>
  `<emergency-ind type="Normal"><mcpttBoolean>${value}</mcpttBoolean></emergency-ind>`;

/** Gives the order in which the named messages are served, when they come behind a burst. `burst` stands for its last. */
async function orderOf(messages) {
  const [intake, served] = [new Intake(), []];
  for (let n = 0; n < 99; n++) intake.take(request('SUBSCRIBE'), () => {});
  for (const [name, bytes] of Object.entries({ burst: request('SUBSCRIBE'), ...messages }))
    intake.take(bytes, () => served.push(name));
  intake.take(request('OPTIONS'), () => served.push('last'));
  await until(() => served.at(-1) === 'last');
  return served.slice(0, -1);
}

t.test(
  'in a burst, what is under way goes first, then the most urgent, then the rest in order',
  async (t) => {
    t.same(
      await orderOf({
        ordinary: request('INVITE', { body: indicator(false) }),
        ordinaryRefer: request('REFER', { body: encodeURIComponent(indicator(false)) }),
        low: request('INVITE', { headers: 'Resource-Priority: mcpttp.2\r\n' }),
        high: request('REFER', { headers: 'resource-priority: wps.1, mcpttq.14\r\n' }),
        emergency: request('INVITE', { body: `${indicator(true)}<alert-ind>false</alert-ind>` }),
        emergencyRefer: request('REFER', {
          body: encodeURIComponent('<emergency-ind>true</emergency-ind><a>false'),
        }),
        cancel: request('CANCEL', { headers: 'Resource-Priority: mcpttp.15\r\n' }),
        response: Buffer.from('SIP/2.0 200 OK\r\n\r\n'),
        bye: request('BYE', { to: '<sip:mcptt@example.org>;tag=2' }),
      }),
      [
        'response',
        'bye',
        'emergency',
        'emergencyRefer',
        'high',
        'low',
        'burst',
        'ordinary',
        'ordinaryRefer',
        'cancel',
      ],
    );
  },
);

t.test("an emergency takes its own user's log-on along", async (t) => {
  t.same(
    await orderOf({
      register: request('REGISTER', { user: 'scscf', to: '<sip:alice@example.org>' }),
      emergency: request('INVITE', { user: 'alice', body: indicator(true) }),
    }),
    ['register', 'emergency', 'burst'],
  );
});

t.test('a retransmission of a request that waits is not queued again', async (t) => {
  const first = request('PUBLISH');
  t.same(await orderOf({ first, again: Buffer.from(first) }), ['burst', 'first']);
});

t.test('the queues are bounded, and nothing is lost at the bound', async (t) => {
  const [intake, body] = [new Intake(), 'x'.repeat(60_000)];
  let served = 0;
  for (let n = 0; n < 700; n++) intake.take(request('MESSAGE', { body }), () => served++);
  t.ok(served > 100);
  await until(() => served === 700);
});
