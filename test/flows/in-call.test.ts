/** What happens inside a call: changes of urgency and media, INFO, and conference events. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, NEEDS_EMBEDDED, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const INFO_PACKAGE = { 'Info-Package': 'g.3gpp.mcptt-info' };
const EMERGENCY_BIT = 0x1000;
const urgencyOf = (rig) => rig.gateway.operations.calls()[0].callType.urgency;

for (const overSession of [false, true]) {
  const inCall = async (t, options = {}, name = 'alice') => {
    const rig = await startRig(t, options);
    const client = rig.client(name);
    const call = await (overSession ? await client.preEstablish() : client).call(GROUPS.mutualAid);
    const leg = await rig.server.nextLeg();
    rig.server.sip.skip();
    return { rig, client, call, leg };
  };

  t.test(overSession ? 'over a pre-established session' : 'on demand', async (t) => {
    t.test('the user upgrades and cancels, and the ports never move', async (t) => {
      const { rig, call, leg } = await inCall(t);
      const ports = () => [call.media.remote.floor, call.media.remote.speech, leg.media.remote.floor];
      const before = ports();
      const steps = [
        ['imminent-peril', { imminentPeril: true }, 'mcpttp.10'],
        ['emergency', { emergency: true }, 'mcpttp.15'],
        ['normal', { emergency: false }, 'mcpttp.1'],
      ];
      for (const [urgency, info, priority] of steps) {
        await call.setUrgency(urgency, { info: { callingUserId: rig.bob.id, requestUri: GROUPS.tactical } });
        const invite = await rig.server.received('INVITE');
        t.match(invite.info, { ...info, callingUserId: rig.alice.id, requestUri: GROUPS.mutualAid });
        t.equal(invite.header('Resource-Priority'), priority);
        t.equal(urgencyOf(rig), urgency);
      }
      t.same(ports(), before);
    });

    t.test('the server upgrades and cancels', async (t) => {
      const { rig, client, leg } = await inCall(t);
      for (const emergency of [true, false]) {
        t.equal(
          (await leg.reinvite({ info: { emergency }, headers: { 'Resource-Priority': 'mcpttq.7' } })).status,
          200,
        );
        const invite = await client.received('INVITE');
        t.same([invite.info.emergency, invite.header('Resource-Priority')], [emergency, 'mcpttq.7']);
        t.equal(urgencyOf(rig), emergency ? 'emergency' : 'normal');
      }
    });

    t.test('a user without the right can neither raise an emergency nor cancel one', async (t) => {
      const deny = { name: 'calm', effect: 'deny', actions: 'emergency' };
      const { rig, call, leg } = await inCall(t, { policy: ({ rules }) => ({ rules: [...rules, deny] }) });
      const { response } = await refusal(call.setUrgency('emergency'));
      t.same([response.status, response.info.emergency], [403, false]);
      t.equal((await call.request('INFO', { headers: INFO_PACKAGE, info: { emergency: true } })).status, 403);
      call.requestFloor({ indicator: EMERGENCY_BIT });
      t.equal((await leg.next('FloorRequest')).field('floorIndicator') & EMERGENCY_BIT, 0);

      await leg.reinvite({ info: { emergency: true } });
      t.match((await refusal(call.setUrgency('normal'))).response, {
        status: 403,
        info: { emergency: true },
      });
      t.equal(rig.server.allReceived('INVITE').length, 1);
      t.equal(urgencyOf(rig), 'emergency');
    });

    t.test('an upgrade that the server refuses leaves the call as it was', async (t) => {
      const { rig, call } = await inCall(t);
      rig.server.on('INVITE', (invite) =>
        invite.respond(403, { warning: '121 no', info: { emergency: false } }),
      );
      t.match(await refusal(call.setUrgency('emergency')), { status: 403, warning: 121 });
      t.equal(urgencyOf(rig), 'normal');
      t.ok(await call.takeFloor());
    });

    t.test('crossed upgrades get 491, and the retry works', async (t) => {
      const { rig, call, leg } = await inCall(t);
      const held = rig.server.intercept('INVITE');
      const upgrade = refusal(call.setUrgency('emergency'));
      const invite = await held;
      t.equal((await leg.request('UPDATE', { info: { imminentPeril: true } })).status, 491);
      invite.respond(491);
      t.match(await upgrade, { status: 491 });
      await call.setUrgency('emergency');
      t.equal(urgencyOf(rig), 'emergency');
    });

    t.test('a BYE that crosses an upgrade ends the call once', async (t) => {
      const { rig, call, leg } = await inCall(t, { clock: new FakeClock() });
      const held = rig.server.intercept('INVITE');
      const upgrade = refusal(call.setUrgency('emergency'));
      await held;
      leg.hangUp();
      t.ok((await upgrade).status >= 400);
      await call.ended();
      await rig.hangUp();
      await rig.assertClean();
    });

    t.test('a refresh is answered on its own leg', async (t) => {
      const { rig, client, call, leg } = await inCall(t);
      const before = [client.allReceived('INVITE').length, rig.server.allReceived('INVITE').length];
      t.same([(await call.reinvite()).status, (await leg.reinvite()).status], [200, 200]);
      t.ok(await call.takeFloor());
      t.same([client.allReceived('INVITE').length, rig.server.allReceived('INVITE').length], before);
    });

    t.test('INFO crosses both ways, in its one package', async (t) => {
      const { rig, client, call, leg } = await inCall(t);
      t.equal((await leg.request('INFO', { headers: INFO_PACKAGE, info: { emergency: true } })).status, 200);
      t.match(await client.received('INFO'), { info: { emergency: true } });
      t.equal(urgencyOf(rig), 'emergency');
      await call.request('INFO', { headers: INFO_PACKAGE, info: { callingUserId: rig.bob.id } });
      t.equal((await rig.server.received('INFO')).info.callingUserId, rig.alice.id);
      t.equal((await call.request('INFO', { headers: { 'Info-Package': 'dtmf' } })).status, 469);
      t.equal((await leg.request('MESSAGE')).status, 405);
    });
  });
}

t.test('each leg keeps its own session timer', { skip: NEEDS_EMBEDDED }, async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const call = await rig.alice.call(GROUPS.mutualAid, { implicitFloor: true });
  const leg = await rig.server.nextLeg();
  // Its answer shows that the ACK before it has arrived.
  await call.request('UPDATE');
  clock.advance(900_000);
  await rig.server.sent('200 UPDATE');
  await until(() =>
    rig.eventsOf('sip').some(({ traffic }) => /^SIP\/2.0 200[^]*CSeq: \d+ UPDATE/.test(traffic.bytes)),
  );
  t.same(rig.alice.allReceived('UPDATE'), []);
  clock.advance(880_000);
  t.equal((await call.ended()).cause, 'bye', 'the client never refreshed');
  t.equal((await leg.ended()).cause, 'bye');
});

t.test('conference events are relayed for as long as the call lasts', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  const call = await rig.alice.call(GROUPS.chat, { type: 'chat' });
  const subscription = await call.subscribeToConference();
  t.equal(subscription.response.header('Expires'), '4294967295');
  const upstream = await rig.server.received((record) => record.header('Event') === 'conference');
  t.match(
    [upstream.uri, upstream.info],
    [rig.server.callOf(GROUPS.chat).identity, { requestUri: GROUPS.chat, callingUserId: rig.alice.id }],
  );
  t.match((await subscription.next()).text, rig.alice.id);
  await rig.bob.call(GROUPS.chat, { type: 'chat' });
  t.ok(await subscription.next(({ text }) => text.includes(rig.bob.id)));
  t.equal((await subscription.refresh('600')).header('Expires'), '600');

  await call.leave();
  t.ok(await subscription.next((notify) => notify.header('Subscription-State').startsWith('terminated')));
  t.match(await refusal(call.subscribeToConference()), { status: 404, warning: 137 });
});

t.test('a conference subscription leaves nothing behind, however it ends', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  const call = await rig.alice.call(GROUPS.mutualAid);
  await (await call.subscribeToConference()).end();
  await until(() => rig.gateway.stats().dialogs === 2);
  const stop = rig.server.on('SUBSCRIBE', (subscribe) =>
    subscribe.respond(403, { warning: '138 not allowed' }),
  );
  t.match(await refusal(call.subscribeToConference()), { status: 403, warning: 138 });
  stop();
  await call.subscribeToConference();
  await call.subscribeToConference();
  await rig.setPolicy(({ rules }) => ({
    rules: [...rules, { name: 'private', effect: 'deny', actions: 'see-participants' }],
  }));
  await until(() => rig.gateway.stats().dialogs === 2, 'the new policy to end the subscription');
  t.match(await refusal(call.subscribeToConference()), { status: 403, warning: 138 });
  await call.leave();
  await rig.assertClean();
});
