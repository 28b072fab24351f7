/** Several talkers at once (TS 24.380 4.1.1.2), from a server whose floor messages are given as octets. */
import t, { type Test } from 'tap';
import { Voice } from '../../src/lab/peer/speech.js';
import { VENDORS } from '../../src/lab/vendors/vendors.js';
import { FakeClock } from '../support/fake-clock.js';
import { BETWEEN_SERVERS, startPosition } from '../support/positions.js';
import { GROUPS, startRig, userNamed } from '../support/rig.js';

const [ANN, BEN] = ['sip:a@c.org', 'sip:b@c.org'];
const [A, B] = [ANN, BEN].map((user) => Buffer.from(user).toString('hex'));
const MULTI = '0d02 8080';
const ANN_TALKS = `82cc000b 80ff8000 4d435054 040b${A}000000 0f0d 01 0b${A}00 ${MULTI}`;
const BOTH_TALK = `82cc000e 80ff8000 4d435054 040b${B}000000 0f19 02 0b${A} 0b${B}00 ${MULTI}`;
const BEN_STOPS = `8fcc0007 80ff8000 4d435054 060b${B}000000 ${MULTI}`;
const GRANTED = `81cc0004 80ff8000 4d435054 0102001e ${MULTI}`;

async function inCall(t: Test, options = {}) {
  const rig = await startRig(t, options);
  rig.server.behaviour.arbitrates = false;
  const call = await rig.bob.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  const send = (octets) => leg.media.sendBytes('floor', Buffer.from(octets.replaceAll(' ', ''), 'hex'));
  return { rig, call, leg, send };
}

t.test('the lists and both streams cross, and each stream is one burst', async (t) => {
  const { rig, call, leg, send } = await inCall(t, { clock: new FakeClock() });
  send(BOTH_TALK);
  t.same((await call.next('FloorTaken')).field('grantedUsers'), [ANN, BEN]);
  const [ann, ben] = [1, 2].map((ssrc) => new Voice(ssrc).packets(10, leg.media.payloadType));
  const mixed = ann.flatMap((packet, index) => [packet, ben[index]]);
  for (const packet of mixed) leg.deliverSpeech(packet);
  t.same(await call.hear(20), mixed);
  send(BEN_STOPS);
  t.equal((await call.next('FloorReleaseMultiTalker')).field('userId'), BEN);
  await call.leave();
  await rig.event('speech-report', ({ final }) => final);
  t.match(
    rig.eventsOf('speech-burst').map(({ burst }) => [burst.ssrc, burst.packets]),
    [
      [1, 10],
      [2, 10],
    ],
  );
});

t.test('hide-talker hides every talker', async (t) => {
  const policy = { rules: [{ name: 'hidden', effect: 'allow', limits: { 'hide-talker': true } }] };
  for (const [client, last] of [
    [VENDORS.standard, 'FloorReleaseMultiTalker'],
    [VENDORS.rel13, 'FloorTaken'],
  ]) {
    const { call, send } = await inCall(t, { policy, vendors: { client } });
    send(BOTH_TALK);
    send(BEN_STOPS);
    for (const { bytes } of [await call.next('FloorTaken'), await call.next(last)])
      t.notMatch(String(bytes), 'sip:');
  }
});

t.test('a Release 13 client is shown one talker, and is not cut off by a second', async (t) => {
  const { rig, call, leg, send } = await inCall(t, { vendors: { client: VENDORS.rel13 } });
  const shown = async () => (await call.next('FloorTaken')).field('grantedPartyId');
  send(BOTH_TALK);
  t.equal(await shown(), BEN);
  send(BEN_STOPS);
  t.equal(await shown(), ANN);
  send(GRANTED);
  await call.next('FloorGranted');
  send(BOTH_TALK);
  await rig.event('translation', ({ from, to }) => from === 'Floor Taken' && to === undefined);
  call.releaseFloor();
  await leg.next('FloorRelease');
  send(ANN_TALKS);
  t.equal(await shown(), ANN);
  t.same(rig.violations, []);
});

t.test('a deny of multi-talker keeps a user from talking over others, but not from talking', async (t) => {
  const { rig, call, leg, send } = await inCall(t);
  send(ANN_TALKS);
  send(GRANTED);
  await call.next('FloorGranted');
  call.releaseFloor();
  await leg.next('FloorRelease');

  const deny = { name: 'one-at-a-time', effect: 'deny', actions: 'multi-talker' };
  await rig.setPolicy({ rules: [{ name: 'all', effect: 'allow' }, deny] });
  send(GRANTED);
  t.equal((await call.next('FloorDeny')).field('rejectCause').cause, 1);
  await leg.next('FloorRelease');
  send(`85cc0003 80ff8000 4d435054 ${MULTI}`);
  send(GRANTED);
  await call.next('FloorGranted');
});

t.test('between two servers the lists cross, and the same deny holds', async (t) => {
  const rules = [
    { name: 'all', effect: 'allow' },
    { name: 'one-at-a-time', effect: 'deny', actions: 'multi-talker' },
  ];
  const { county, metro } = await startPosition(t, BETWEEN_SERVERS, { policy: { rules } });
  for (const server of [county, metro]) server.behaviour.arbitrates = false;
  const far = await county.invite(userNamed('bob').id, { group: GROUPS.mutualAid });
  const near = await metro.nextLeg();
  for (const octets of [BOTH_TALK, BEN_STOPS, GRANTED])
    far.media.sendBytes('floor', Buffer.from(octets.replaceAll(' ', ''), 'hex'));
  t.same((await near.next('FloorTaken')).field('grantedUsers'), [ANN, BEN]);
  t.equal((await near.next('FloorReleaseMultiTalker')).field('userId'), BEN);
  t.equal((await near.next('FloorDeny')).field('rejectCause').cause, 1);
});
