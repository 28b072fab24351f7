/** Every pair of shipped dialects, between endpoints that speak them and discard what their make could not read. */
import { readdirSync } from 'node:fs';
import t, { type Test } from 'tap';
import type { ClientCall } from '../../src/lab/client/call.js';
import type { FloorRecord } from '../../src/lab/peer/floor-record.js';
import type { ServerLeg } from '../../src/lab/server/leg.js';
import { VENDORS } from '../../src/lab/vendors/vendors.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { EXHAUSTIVE } from '../support/exhaustive.js';
import { GROUPS, startRig, type Rig } from '../support/rig.js';
import { until } from '../support/until.js';

type Name = keyof typeof VENDORS;

const NAMES = Object.keys(VENDORS) as Name[];
const [DISPATCH, OTHER] = ['dispatch', 'other'].map((user) => `sip:${user}@county.example.org`);

const cause = (record: FloorRecord) => record.field('rejectCause')?.cause;
const isEmergency = (record: FloorRecord) => ((record.field('floorIndicator') ?? 0) & 0x1000) !== 0;

async function requestAndGrant(call: ClientCall, leg: ServerLeg) {
  await call.next('FloorIdle');
  const granted = await call.takeFloor({ priority: 3 });
  const acknowledged = await leg.next('FloorAck');
  const [spoken] = call.speak();
  const [heard] = await leg.hear();
  call.releaseFloor({ ack: true });
  const released = await call.next('FloorAck');
  await call.next('FloorIdle');
  return {
    granted: [granted.field('duration'), granted.field('floorPriority')],
    acknowledged: [acknowledged, released].map((ack) => ack.field('messageType')?.type),
    heard: heard.equals(spoken),
  };
}

/** Ends with the client holding the floor. */
async function denyAndQueue(call: ClientCall, leg: ServerLeg) {
  const [dispatch, other] = [leg.call.far(DISPATCH), leg.call.far(OTHER)];
  dispatch.requestFloor();
  const talker = (await call.next('FloorTaken')).field('grantedPartyId');
  other.requestFloor();
  call.requestFloor();
  const denied = cause(await call.next('FloorDeny'));
  other.releaseFloor();

  // Where queueing was not negotiated, the server queues all the same, as some do.
  if (leg.queueing) call.requestFloor();
  else leg.deliver('FloorQueuePositionInfo', { queueInfo: { position: 1, priority: 0 } });
  const answer = await call.next('FloorQueuePositionInfo', 'FloorDeny');
  dispatch.releaseFloor();
  await (leg.queueing ? call.next('FloorGranted') : call.takeFloor());
  const position = answer.field('queueInfo')?.position;
  return {
    talker,
    denied,
    queued: position === undefined ? `denied ${cause(answer)}` : `position ${position}`,
  };
}

async function revoke(call: ClientCall, leg: ServerLeg) {
  leg.call.far(DISPATCH).requestFloor({ priority: 9 });
  const preempted = cause(await call.next('FloorRevoke'));
  await call.next('FloorTaken');
  leg.call.far(DISPATCH).releaseFloor();
  await call.takeFloor();
  leg.call.revoke(7);
  const revokedByUser = cause(await call.next('FloorRevoke'));
  await until(() => leg.call.talker === undefined);
  return { preempted, revokedByUser };
}

/** The request is of the lowest priority, so only its Floor Indicator can win it the floor. */
async function emergency(call: ClientCall, leg: ServerLeg) {
  leg.call.far(DISPATCH).requestFloor();
  await call.next('FloorTaken');
  await call.setUrgency('emergency');
  const during = isEmergency(await call.takeFloor());
  await call.setUrgency('normal');
  call.floor.skip();
  call.releaseFloor();
  return { emergency: [during, isEmergency(await call.next('FloorIdle'))] };
}

/** The server's INVITE is spelt in ways that the grammars allow and MCOP cannot read. */
async function incomingCall({ server, bob }: Rig) {
  const headers = SipHeaders.of({ 'Content-Type': 'Text/Plain;charset=utf-8' });
  const leg = await server.invite(bob.id, {
    group: GROUPS.mutualAid,
    headers: { 'Answer-Mode': 'auto;require' },
    bodies: { others: [{ type: 'text/plain', headers, body: Buffer.from('one\r\n\r\ntwo') }] },
  });
  const call = await bob.nextCall();
  await call.takeFloor();
  leg.hangUp();
  await call.ended();
  return { incoming: [call.invite?.info.callingUserId, call.group] };
}

async function fullCall(rig: Rig) {
  const { alice, server } = rig;
  server.behaviour.askAck = ['FloorGranted'];
  server.behaviour.floorRules = { ...server.behaviour.floorRules, queueLength: 1 };
  const session = alice.vendor.name === 'mcop' ? undefined : await alice.preEstablish();
  const call = await (session ?? alice).call(GROUPS.mutualAid);
  const leg = await server.nextLeg();
  const seen = {};
  for (const part of [requestAndGrant, denyAndQueue, revoke, emergency])
    Object.assign(seen, await part(call, leg));
  await call.leave();
  await leg.ended();
  session?.end();
  return { ...seen, ...(await incomingCall(rig)) };
}

function rigFor(t: Test, client: Name, server: Name, dialect?: string) {
  const vendors = { client: VENDORS[client], server: VENDORS[server] };
  return startRig(t, { vendors, dialects: { client: dialect, server: dialect } });
}

t.test('the lab has a vendor for every shipped dialect that has no test of its own', async (t) => {
  const shipped = readdirSync(new URL('../../dialects', import.meta.url)).map((file) =>
    file.replace('.yaml', ''),
  );
  t.same(shipped.sort(), [...NAMES, 'openmcx', 'untranslated'].sort());
});

for (const [index, client] of NAMES.entries()) {
  // The sample has each dialect once on each side.
  for (const server of EXHAUSTIVE ? NAMES : [NAMES[(index + 1) % NAMES.length]]) {
    t.test(`a ${client} client and a ${server} server`, async (t) => {
      const rig = await rigFor(t, client, server);
      const seen = await fullCall(rig).catch((error) => `${error}; discarded: ${rig.violations}`);
      const queues = client !== 'mcop' && server !== 'mcop';
      t.same(seen, {
        granted: [30, 3],
        acknowledged: [1, 4],
        heard: true,
        talker: DISPATCH,
        denied: queues ? 7 : 1,
        queued: client === 'mcop' ? 'denied 1' : 'position 1',
        preempted: 4,
        revokedByUser: client === 'standard' || client === 'strict' ? 7 : 255,
        emergency: [true, false],
        incoming: [DISPATCH, GROUPS.mutualAid],
      });
      await rig.assertClean();
    });
  }
}

const INCOMPATIBLE: [Name, Name, string][] = [
  ['legacy-ids', 'standard', 'alice: MCPT subtype 5 holds field 8'],
  ['standard', 'legacy-ids', 'alice: MCPT subtype 5 holds field 111'],
  ['rel13', 'standard', 'alice: MCPT subtype 2 holds field 17'],
  ['rel15', 'rel13', 'county: MCPT subtype 0 holds field 19'],
  ['rel15', 'standard', 'alice: MCPT subtype 6 has cause 7'],
  ['mcop', 'strict', 'alice: MCPT subtype 3 holds field 13'],
  ['strict', 'legacy-ids', 'alice: MCPT subtype 5 holds field 111'],
];

for (const [client, server, discarded] of INCOMPATIBLE) {
  t.test(`untranslated, a ${client} client and a ${server} server fail`, async (t) => {
    const rig = await rigFor(t, client, server, 'untranslated');
    let finished = false;
    fullCall(rig).then(
      () => (finished = true),
      () => undefined,
    );
    await until(() => finished || rig.violations.length > 0);
    t.same({ finished, discarded: rig.violations[0] }, { finished: false, discarded });
  });
}

t.test('untranslated, two standard peers still work', async (t) => {
  const rig = await rigFor(t, 'standard', 'standard', 'untranslated');
  t.match(await fullCall(rig), { denied: 7, emergency: [true, false] });
  await rig.assertClean();
});

t.test("an MCOP client cannot read another vendor's INVITE without its dialect", async (t) => {
  const rig = await rigFor(t, 'mcop', 'standard', 'untranslated');
  await incomingCall(rig);
  t.same(rig.bob.violations.sort(), [
    'INVITE: a part holds a blank line',
    "INVITE: a part's Content-Type is not a bare lower-case type",
    'INVITE: mc_priority has more than one digit',
  ]);
});
