/** Keys change under a protected call, by the steps in docs/reference/protection.md. */
import t from 'tap';
import { hopKeys } from '../../src/lab/protection.js';
import { GROUPS, SERVER_ID, SERVICE_ID, startRig, userNamed } from '../support/rig.js';

const ALICE = userNamed('alice').id;
const generation = (number) => ({
  csk: { id: 0x20000000 + number, key: Buffer.alloc(16, number) },
  spk: { id: 0x30000000 + number, key: Buffer.alloc(16, 100 + number) },
});
const [OLD, NEW] = [generation(1), generation(2)];

const written = ({ id, key }, more) => ({ id: id.toString(16), key: key.toString('hex'), ...more });
const keyFile = (sending, receiving?) =>
  JSON.stringify({
    version: 1,
    keys: [sending, receiving].flatMap((keys) => {
      const send = keys === sending;
      return keys
        ? [written(keys.csk, { user: ALICE, send }), written(keys.spk, { peer: 'county', send })]
        : [];
    }),
  });

/** Has the client and the server send under the first keys, and receive under any. */
function equip({ alice, server }, ...generations) {
  const joined = (all) => ({
    inbound: { ...all[0].inbound, find: (id) => all.map(({ inbound }) => inbound.find(id)).find(Boolean) },
    outbound: all[0].outbound,
    floor: all.flatMap(({ floor }) => floor),
  });
  alice.keys = joined(generations.map(({ csk }) => hopKeys(csk, ALICE)));
  server.keys = joined(generations.map(({ spk }) => hopKeys(spk, SERVER_ID, SERVICE_ID)));
}

async function start(t) {
  const protection = { required: true };
  const rig = await startRig(t, {
    files: { 'keys.yaml': keyFile(OLD) },
    config: { keys: { file: 'keys.yaml' }, peers: { 'metro-ims': { protection }, county: { protection } } },
  });
  equip(rig, OLD);
  const reload = async (text) => {
    await rig.writeFile('keys.yaml', text);
    return (await rig.gateway.reload()).faults;
  };
  return { rig, reload };
}

/** One turn at the floor. Gives the ids of the keys under which the gateway sent to the client and to the server. */
async function talk(call, leg) {
  call.requestFloor();
  const sent = [await call.next('FloorGranted'), await leg.next('FloorRequest')];
  call.speak(1);
  await leg.hear(1);
  call.releaseFloor();
  await leg.next('FloorRelease');
  return sent.map(({ wire }) => wire.readUInt32BE(wire.length - 4));
}
const idsOf = ({ csk, spk }) => [csk.id, spk.id];

for (const overSession of [false, true]) {
  t.test(
    `both keys rotate during a call ${overSession ? 'over a pre-established session' : 'on demand'}`,
    async (t) => {
      const { rig, reload } = await start(t);
      const caller = overSession ? await rig.alice.preEstablish() : rig.alice;
      const call = await caller.call(GROUPS.mutualAid);
      const leg = await rig.server.nextLeg();

      t.same(await reload(keyFile(OLD, NEW)), []);
      equip(rig, OLD, NEW);
      t.same(await talk(call, leg), idsOf(OLD), 'the new keys only receive');
      await reload(keyFile(NEW, OLD));
      t.equal((await talk(call, leg))[1], NEW.spk.id, 'the new SPK sends while the old still receives');
      equip(rig, NEW, OLD);
      await talk(call, leg);
      await reload(keyFile(NEW));
      t.same(await talk(call, leg), idsOf(NEW), 'the old keys are gone');

      equip(rig, OLD, NEW);
      call.requestFloor();
      t.ok(await rig.event('drop', ({ reason }) => reason === 'srtcp-unknown-key'), 'and no longer accepted');
      equip(rig, NEW);
      await call.setUrgency('emergency');
      t.equal(rig.server.allReceived('INVITE').at(-1).bodies.protectedBy.keyId, NEW.spk.id);
      t.notOk(call.isOver);
      await call.leave();
      await leg.ended();
      t.ok(await caller.call(GROUPS.chat, { type: 'chat' }), 'the next call');
      await rig.hangUp();
      t.same(rig.violations, []);
    },
  );
}

t.test('an idle session takes up a new key', async (t) => {
  const { rig, reload } = await start(t);
  await rig.alice.preEstablish();
  await reload(keyFile(NEW));
  equip(rig, NEW);
  await rig.server.invite(ALICE, { group: GROUPS.mutualAid });
  t.ok((await rig.alice.nextCall()).connect);
  t.same(rig.violations, []);
});

t.test('a broken key file is reported without its keys, and the old ones stay', async (t) => {
  const { rig, reload } = await start(t);
  const call = await rig.alice.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  const secret = NEW.spk.key.toString('hex');
  for (const text of [keyFile(NEW).replace(secret, `${secret}0`), keyFile(NEW).slice(0, -9), '']) {
    const faults = (await reload(text)).join('\n');
    const { message } = await rig.event('notice', ({ message }) =>
      message.includes('the old keys stay in force'),
    );
    t.match(faults, 'keys.yaml');
    t.notMatch(faults + message, secret);
    t.same(await talk(call, leg), idsOf(OLD));
  }
  t.equal((await rig.alice.alert(GROUPS.mutualAid)).status, 200);
});
