/**
 * Things that go wrong in the field, each played through a real gateway. `wait` lets time pass. Each scene gives the
 * side and the code that must be named, and a pattern for the key fact. `wire` is what `analyze` can show where that
 * differs, or false if the messages show nothing.
 */
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { hopKeys } from '../../src/lab/protection.js';
import { GROUPS, refusal } from '../support/rig.js';
import { until } from '../support/until.js';

const GROUP = GROUPS.mutualAid;
const DISPATCH = 'sip:dispatch@county.example.org';
const QUICK_SETUP = { timers: { setup: '5s' } };
const ignore = () => undefined;

/** Alice in a call, with the floor. */
async function talking(rig, options = {}) {
  const call = await rig.alice.call(GROUP, options);
  const leg = await rig.server.nextLeg();
  await call.takeFloor();
  return { call, leg };
}

async function hangUp(call, leg) {
  await call.leave();
  await leg.ended();
}

/** The dispatcher takes the floor from an idle call. */
async function dispatcherIn(call, leg) {
  const dispatch = leg.call.far(DISPATCH);
  dispatch.requestFloor();
  await call.next('FloorTaken');
  return dispatch;
}

/** Sends RTP to one of the gateway's ports from a socket that no SDP names. */
async function speakFromElsewhere(rig, end) {
  const stranger = createSocket('udp4');
  const { address, port } = end.media.remote.speech;
  await once(stranger.bind(0, '127.0.0.1'), 'listening');
  for (const packet of end.voice.packets(20, 99))
    await new Promise((sent) => stranger.send(packet, port, address, sent));
  stranger.close();
  await rig.event('drop', ({ reason }) => reason === 'unexpected-source');
}

/** Gives up on a call that the gateway will end by a timer of its own. */
async function timesOut(rig, wait, ms) {
  await wait(ms);
  await rig.event('activity-ended', ({ outcome }) => outcome !== 'completed');
}

const otherKey = ({ floor: [{ id }] }) => ({ id, key: randomBytes(16), rand: randomBytes(16) });

export const FAILURE_SCENES = {
  "a firewall drops the client's speech": {
    expect: ['client', 'no-speech', /alice.* held the floor for \d.* no speech came from the client/],
    async play(rig, wait) {
      const { call, leg } = await talking(rig);
      await wait(1500);
      await hangUp(call, leg);
    },
  },
  "a firewall drops the server's speech": {
    expect: ['server', 'no-speech', /dispatch.* held the floor.* no speech came from the controlling/],
    async play(rig, wait) {
      const call = await rig.alice.call(GROUP);
      const leg = await rig.server.nextLeg();
      await dispatcherIn(call, leg);
      await wait(1500);
      await hangUp(call, leg);
    },
  },
  'a firewall passes speech toward the client only': {
    expect: ['client', 'no-speech', /alice/],
    also: 'one-way-speech',
    async play(rig, wait) {
      const call = await rig.alice.call(GROUP);
      const leg = await rig.server.nextLeg();
      const dispatch = await dispatcherIn(call, leg);
      dispatch.speak(10);
      await call.hear(10);
      dispatch.releaseFloor();
      await until(() => call.floorReceived.at(-1) === 'FloorIdle');
      await call.takeFloor();
      await wait(1500);
      await hangUp(call, leg);
    },
  },
  'a NAT in front of the server changes its speech port': {
    expect: [
      'server',
      'unexpected-speech-source',
      /20 speech packets came from 127.0.0.1:\d+ .* expected from 127.0.0.1:\d+/,
    ],
    also: 'no-speech',
    async play(rig, wait) {
      const call = await rig.alice.call(GROUP);
      const leg = await rig.server.nextLeg();
      await dispatcherIn(call, leg);
      await speakFromElsewhere(rig, leg);
      await wait(1500);
      await hangUp(call, leg);
    },
  },
  'a client behind NAT listens without ever sending speech': {
    expect: ['client', 'one-way-speech', /went to 127.0.0.77:\d+.* floor control comes from 127.0.0.1/],
    // Other systems have only one loopback address.
    skip: process.platform !== 'linux' && 'needs a second loopback address',
    async play(rig, wait) {
      const { call, leg } = await talking(rig, { sdp: (text) => text.replaceAll('127.0.0.1', '127.0.0.77') });
      call.releaseFloor();
      await leg.next('FloorRelease');
      (await dispatcherIn(call, leg)).speak(10);
      await until(() => rig.gateway.stats().speechPackets === 10);
      await wait(1500);
      await hangUp(call, leg);
    },
  },
  'a NAT in front of the server changes its floor control port': {
    expect: ['server', 'unexpected-floor-source', /came from 127.0.0.1:\d+ and was dropped/],
    wire: false,
    async play(rig) {
      const { call, leg } = await talking(rig);
      const idle = Buffer.from('85cc0003000000014d43505408020001', 'hex');
      (await rig.rawSocket()).send(idle, leg.media.remote.floor.port);
      await rig.event('drop', ({ plane }) => plane === 'floor');
      await hangUp(call, leg);
    },
  },
  'poor coverage loses every fourth packet': {
    expect: ['client', 'heavy-loss', /10 of 41 speech packets \(24%\)/],
    async play(rig) {
      const { call, leg } = await talking(rig);
      for (const [index, packet] of call.voice.packets(41, 99).entries())
        if (index % 4 !== 1) call.media.sendBytes('speech', packet);
      await leg.hear(31);
      await hangUp(call, leg);
    },
  },
  'a client sends with its own payload type': {
    expect: ['client', 'payload-type-not-agreed', /payload type 104\. The SDP agreed on 99/],
    async play(rig) {
      const { call, leg } = await talking(rig);
      call.media.payloadType = 104;
      call.speak(10);
      await leg.hear(10);
      await hangUp(call, leg);
    },
  },
  "a firewall drops the server's floor control": {
    expect: ['server', 'grant-never-came', /Floor Request got no Floor Granted/],
    async play(rig, wait) {
      rig.server.behaviour.arbitrates = false;
      const call = await rig.alice.call(GROUP);
      const leg = await rig.server.nextLeg();
      call.requestFloor();
      await leg.next('FloorRequest');
      await wait(1500);
      await hangUp(call, leg);
    },
  },
  "a firewall drops the client's floor control": {
    expect: ['client', 'connect-unacknowledged', /never acknowledged Connect/],
    async play(rig, wait) {
      rig.alice.behaviour.acknowledge = 'never';
      const session = await rig.alice.preEstablish();
      void session.call(GROUP).catch(ignore);
      await rig.event('floor', ({ messages }) => messages.includes('Connect'));
      await timesOut(rig, wait, 6500);
    },
  },
  'a busy client refuses Connect': {
    expect: ['client', 'connect-refused', /Connect with (reason code )?1/],
    async play(rig) {
      rig.alice.behaviour.acknowledge = 1;
      await rig.alice.preEstablish();
      await rig.server.invite(rig.alice.id, { group: GROUP }).catch(ignore);
    },
  },
  'the server is dead': {
    expect: ['server', 'no-answer', /no answer|never answered|did not answer/],
    options: {
      config: (_, rig) =>
        rig.rawSocket().then(({ address }) => ({ ...QUICK_SETUP, peers: { county: { address } } })),
    },
    async play(rig, wait) {
      void rig.alice.call(GROUP).catch(ignore);
      await rig.event('sip', ({ interface: name }) => name === 'boundary');
      await timesOut(rig, wait, 5500);
    },
  },
  "the server's TCP port is closed": {
    expect: ['server', 'no-answer', /cannot be reached/],
    options: { transport: 'tcp' },
    async play(rig) {
      await rig.server.station.close();
      await refusal(rig.alice.call(GROUP));
    },
  },
  "the server's application hangs": {
    expect: ['server', 'not-picked-up', /no answer|no final response/],
    options: { config: QUICK_SETUP },
    async play(rig, wait) {
      rig.server.on('INVITE', (invite) => invite.respond(183));
      void rig.alice.call(GROUP).catch(ignore);
      await rig.event('sip', ({ traffic }) => traffic.message?.status === 183);
      await timesOut(rig, wait, 5500);
    },
  },
  'the server does not know the user': {
    expect: ['server', 'rejected', /116 user is not part of the MCPTT group/],
    async play(rig) {
      rig.server.members.set(GROUP, []);
      await refusal(rig.alice.call(GROUP));
    },
  },
  'the client offers only narrowband AMR': {
    expect: ['client', 'codec-mismatch', /AMR-WB.*offered: 99 AMR\/8000/],
    play: (rig) =>
      refusal(rig.alice.call(GROUP, { sdp: (text) => text.replace('AMR-WB/16000', 'AMR/8000') })),
  },
  'the server answers with another codec': {
    expect: ['server', 'codec-mismatch', /payload type 99 EVS\/16000.*offered 99 AMR-WB\/16000/],
    async play(rig) {
      rig.server.on('INVITE', (invite) => invite.proceed({ sdp: (text) => text.replace('AMR-WB', 'EVS') }));
      await (await rig.alice.preEstablish()).call(GROUP).catch(ignore);
    },
  },
  'the policy closes the group': {
    expect: ['client', 'not-allowed', /restricted-groups-stay-closed/],
    wire: /109 user not authorised/,
    play: (rig) => refusal(rig.alice.call(GROUPS.tactical)),
  },
  'no peer serves the group': {
    expect: ['client', 'unknown-target', /nowhere\.example\.org/],
    wire: /142 unable to determine the controlling function/,
    play: (rig) => refusal(rig.alice.call('sip:fire@nowhere.example.org')),
  },
  'the access token has expired': {
    expect: ['client', 'not-authorised', /exp/],
    wire: /101 service authorisation failed/,
    play: async (rig) => rig.erin.authorise({ token: await rig.issuer.token(rig.erin.id, { exp: 1000 }) }),
  },
  'the user has not logged on': {
    expect: ['client', 'not-authorised', /\+15550105/],
    wire: /141 user unknown/,
    play: (rig) => refusal(rig.erin.call(GROUP)),
  },
  'the called user is switched off': {
    expect: ['client', 'user-unavailable', /called user is not known/],
    wire: /^4\d\d /,
    play: (rig) => refusal(rig.server.invite(rig.erin.id, { group: GROUP })),
  },
  'the client has the wrong CSK': {
    expect: ['client', 'wrong-key', /signature|decrypt|key/],
    wire: /139 integrity|140 unable to decrypt/,
    options: { protect: 'client' },
    async play(rig) {
      rig.alice.keys = hopKeys(otherKey(rig.alice.keys), rig.alice.id);
      await refusal(rig.alice.call(GROUP));
    },
  },
  'the client derives its floor control key differently': {
    expect: ['client', 'wrong-floor-key', /srtcp-authentication/],
    wire: false,
    options: { protect: 'client' },
    async play(rig) {
      rig.alice.keys = { ...rig.alice.keys, floor: hopKeys(otherKey(rig.alice.keys), rig.alice.id).floor };
      const call = await rig.alice.call(GROUP);
      call.requestFloor();
      await rig.event('drop', ({ reason }) => reason.startsWith('srtcp'));
      await hangUp(call, await rig.server.nextLeg());
    },
  },
  'the media ports have run out': {
    expect: ['gateway', 'overloaded', /no media ports/],
    options: {
      config: (usual) => ({
        media: { ports: usual.media.ports.replace(/^(\d+)-\d+/, (_, low) => `${low}-${Number(low) + 7}`) },
      }),
    },
    async play(rig) {
      await rig.alice.call(GROUP);
      await refusal(rig.bob.call(GROUP));
    },
  },
  'the client requires an extension that the gateway lacks': {
    expect: ['client', 'unsupported', /x-vendor-magic.*INVITE of sip:\+15550101@.*Call-ID \w+/],
    wire: ['client', 'bad-request', /420.*x-vendor-magic/],
    play: (rig) => refusal(rig.alice.call(GROUP, { headers: { Require: 'x-vendor-magic' } })),
  },
  'the server sends from an address that is not in its sources': {
    expect: ['server', 'unknown-source', /127\.0\.0\.1.*INVITE of sip:.*Call-ID \w+/],
    wire: /403/,
    options: { config: { peers: { county: { sources: ['127.0.0.99'] } } } },
    play: (rig) => refusal(rig.server.invite(rig.alice.id, { group: GROUP })),
  },
  'an edit breaks the policy file': {
    expect: ['gateway', 'policy-refused', /policy\.yaml:\d+:\d+/],
    wire: false,
    play: (rig) => rig.setPolicy({ rules: [{ name: 'typo', effect: 'alow' }] }),
  },
  'the server stops answering between calls': {
    expect: ['server', 'peer-down', /county is down: udp:.*no response/],
    wire: false,
    options: {
      config: (_, rig) =>
        rig.rawSocket().then(({ address }) => ({ peers: { county: { address, probe: undefined } } })),
    },
    async play(rig, wait) {
      await wait(10_500);
      await wait(2500);
      await rig.event('peer-health');
    },
  },
};

/** Calls in which nothing is wrong, though some of it looks odd. */
export const GOOD_SCENES = {
  async 'each side talks, over a session, call after call'(rig, wait) {
    const session = await rig.alice.preEstablish();
    for (const implicitFloor of [true, false]) {
      const call = await session.call(GROUP, { implicitFloor });
      const leg = await rig.server.nextLeg();
      await (implicitFloor ? call.next('FloorGranted') : call.takeFloor());
      call.speak(20);
      await leg.hear(20);
      await wait(1200);
      call.releaseFloor();
      await leg.next('FloorRelease');
      const dispatch = await dispatcherIn(call, leg);
      dispatch.speak(20);
      await call.hear(20);
      await wait(1200);
      await hangUp(call, leg);
    }
  },
  async 'a tap on the key, then a long quiet call'(rig, wait) {
    const { call, leg } = await talking(rig);
    call.releaseFloor();
    await leg.next('FloorRelease');
    await wait(2500);
    await hangUp(call, leg);
  },
  async 'a listener who never talks, and a packet lost now and then'(rig, wait) {
    const leg = await rig.server.invite(rig.alice.id, { group: GROUP });
    const call = await rig.alice.nextCall();
    await dispatcherIn(call, leg);
    for (const [index, packet] of leg.voice.packets(100, 99).entries())
      if (index % 50 !== 7) leg.media.sendBytes('speech', packet);
    await call.hear(98);
    await wait(1200);
    await hangUp(call, leg);
  },
  async 'a caller who hangs up while it rings'(rig) {
    rig.server.on('INVITE', (invite) => invite.respond(180));
    const call = await rig.alice.dial(GROUP);
    await rig.event('sip', ({ traffic }) => traffic.message?.status === 180);
    await call.leave();
    await rig.event('sip', ({ traffic }) => traffic.direction === 'out' && traffic.message?.method === 'ACK');
  },
};

/** What `analyze` must say of a scene, or false. */
export function expectedOnWire({ expect: [side, code, fact], wire = fact }) {
  return wire instanceof RegExp ? [side, code, wire] : wire;
}
