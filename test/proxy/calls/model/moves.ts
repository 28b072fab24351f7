/** What the radios, the server, the users and the administrator do of their own accord. */
import { NO_BODIES } from '../../../../src/mcptt/bodies.js';
import { McpttInfo } from '../../../../src/mcptt/info.js';
import type { Far, Radio, Scene } from './scene.js';
import { CLOSED_GROUP, FOREIGN_GROUP, GROUPS, POLICIES, USERS } from './setting.js';
import { offerOf, sdpOf, type Terms } from './speech.js';

type Feed = (input: object) => void;
type Move = (scene: Scene, feed: Feed) => void;

const BOTH_WAYS = { sends: true, receives: true };
const WISHES = [BOTH_WAYS, BOTH_WAYS, { sends: true, receives: false }, { sends: false, receives: false }];
const URGENCIES = ['normal', 'normal', 'normal', 'imminent-peril', 'emergency', 'emergency'];
const INFOS = {
  normal: McpttInfo.of({}),
  'imminent-peril': McpttInfo.of({ imminentPeril: true }),
  emergency: McpttInfo.of({ emergency: true }),
  cancel: McpttInfo.of({ emergency: false, imminentPeril: false }),
};

const liveRadio = (scene: Scene) => scene.pick(scene.radios.filter(({ user, off }) => user && !off));
const dialogs = (scene: Scene) =>
  [...scene.fars.values()].filter((far) => far.leg.dialog && scene.knows(far));
const sessionOf = (scene: Scene, far?: Far) => far && scene.board.sessions.get(far.leg.owner);
const liveSession = (scene: Scene) => scene.pick(dialogs(scene).filter(({ leg }) => leg.keepsFloor));

/** An INVITE's sender, with an offer that is usually plain, and the chance that it gives up. */
function invite(scene: Scene, feed: Feed, machine, facts: object) {
  const wish = scene.chance(0.1) ? scene.pick(WISHES) : BOTH_WAYS;
  const resources = scene.chance(0.12) ? 'awaited' : undefined;
  const offer: Terms = scene.chance(0.08)
    ? undefined
    : { ...offerOf(machine.habits, wish, 4000), resources, ipv6: scene.chance(0.02) };
  const opening = { ...scene.request({ machine, life: machine.life, wish, offer, ...facts }), mayWait: true };
  const cancel = () => {
    const request = scene.requests.get(opening.request);
    if (!request) return;
    scene.requests.delete(opening.request);
    feed({ type: 'cancelled', ...opening });
  };
  if (scene.chance(0.08)) scene.later('CANCEL', cancel);
  return { opening, sdp: offer && sdpOf(offer) };
}

function wanted(scene: Scene) {
  const urgency = scene.pick(URGENCIES);
  const group = scene.chance(0.05) ? CLOSED_GROUP : scene.pick(GROUPS);
  const callType = { session: 'prearranged', urgency, broadcast: false };
  return { group, callType, options: { priority: [] }, bodies: { ...NO_BODIES, info: INFOS[urgency] } };
}

const makeSession: Move = (scene, feed) => {
  const radio = liveRadio(scene);
  if (!radio) return;
  const { opening, sdp } = invite(scene, feed, radio, { kind: 'session-invite' });
  feed({ type: 'session-invite', ...opening, device: scene.deviceOf(radio), offer: sdp });
};

const callOnDemand: Move = (scene, feed) => {
  const radio = liveRadio(scene);
  if (!radio) return;
  const call = wanted(scene);
  const { opening, sdp } = invite(scene, feed, radio, {
    kind: 'call-invite',
    user: radio.user,
    ...call,
    atN2: scene.chance(0.08),
  });
  feed({
    type: 'call-invite',
    ...opening,
    call: { ...call, device: scene.deviceOf(radio), bodies: { ...call.bodies, sdp } },
  });
};

const refer: Move = (scene, feed) => {
  const far = liveSession(scene);
  const session = sessionOf(scene, far);
  if (!session || far.offering || scene.pending.some(({ what, leg }) => what === 'ACK' && leg === far.leg))
    return;
  // A leave can be overtaken by a few calls, but not by any number.
  const overtaken = scene.pending.find(({ what, leg }) => what === 'leave' && leg === far.leg);
  if (overtaken && (overtaken.times = (overtaken.times ?? 0) + 1) > 2) return;
  const call = wanted(scene);
  const offer = scene.chance(0.3) ? offerOf(far.machine.habits, far.wish, far.port) : undefined;
  const { device } = session;
  const opening = scene.request({
    kind: 'call-refer',
    user: device.user,
    session,
    offer,
    ...call,
    atN2: scene.chance(0.12),
  });
  feed({
    type: 'call-refer',
    ...opening,
    session,
    call: { ...call, device, bodies: { ...call.bodies, sdp: offer && sdpOf(offer) } },
  });
};

const leave: Move = (scene, feed) => {
  const far = scene.pick(dialogs(scene).filter(({ believes }) => believes));
  const session = sessionOf(scene, far);
  if (!session) return;
  const { call, connected } = far.believes;
  const before =
    (far.machine as Radio).leavesBy === 'group' ? call.subject.group : `sip:${session.token}@gateway`;
  const identity = connected ? `sip:${call.token}@gateway` : before;
  far.believes = undefined;
  (scene.note(call).leftAt ??= new Set()).add(far);
  scene.note(call).asked.add(far.machine);
  const arrive = () =>
    feed({ type: 'leave', ...scene.request({ kind: 'leave', meant: call }), session, identity });
  scene.later('leave', arrive, { leg: far.leg });
};

const callUser: Move = (scene, feed) => {
  if (scene.server.off) return;
  const call = wanted(scene);
  const user = scene.pick(USERS);
  if (scene.chance(0.04)) call.group = FOREIGN_GROUP;
  const { opening, sdp } = invite(scene, feed, scene.server, { kind: 'server-invite', user, ...call });
  const invitation = {
    ...call,
    peer: 'county',
    user,
    bodies: { ...call.bodies, sdp },
    serverIdentity: `sip:${opening.request}@county.example.org`,
  };
  feed({ type: 'server-invite', ...opening, invitation });
};

/** A refresh, a hold or its end, a new address, a change of urgency, or a re-INVITE with no offer. */
const change: Move = (scene, feed) => {
  const far = scene.pick(dialogs(scene).filter(({ said }) => said));
  if (!far || far.offering || scene.pending.some(({ leg, inOrder }) => leg === far.leg && inOrder)) return;
  const { leg } = far;
  const kind = scene.pick(['refresh', 'direction', 'move', 'urgency', 'urgency', 'offerless', 'info']);
  const info =
    kind === 'urgency' || kind === 'info'
      ? INFOS[scene.pick(['emergency', 'emergency', 'imminent-peril', 'cancel'])]
      : undefined;
  if (kind === 'direction' || kind === 'offerless')
    Object.assign(far, { wish: scene.pick(WISHES), hasHeld: true });
  const port = kind === 'move' ? scene.pick([4000, 4020]) : far.said.port;
  const fresh = offerOf(far.machine.habits, far.wish, port);
  const offer =
    kind === 'offerless' || kind === 'info'
      ? undefined
      : kind === 'refresh'
        ? { ...far.said, resources: undefined }
        : fresh;
  const call = scene.board.callUsing(leg);
  const facts = { kind: 'change', leg: kind === 'info' ? undefined : leg, offer, info, call, side: leg.side };
  const { request } = scene.request(facts);
  far.offering = kind !== 'info';
  const giveUp = () => {
    if (!scene.requests.has(request)) return;
    scene.requests.get(request).gaveUp = true;
    far.offering = false;
  };
  if (kind !== 'info' && scene.chance(0.15)) scene.later('CANCEL of re-INVITE', giveUp);
  const bodies = { ...NO_BODIES, info, sdp: offer && sdpOf(offer) };
  feed({
    type: 'dialog-request',
    request,
    leg,
    method: kind === 'info' ? 'INFO' : 'INVITE',
    bodies,
    priority: [],
  });
};

const hangUp: Move = (scene, feed) => {
  const far = scene.pick(dialogs(scene));
  if (!far || (far.leg.keepsFloor && scene.chance(0.7))) return;
  const call = scene.board.callUsing(far.leg);
  if (call) scene.note(call).asked.add(far.machine);
  feed({ type: 'dialog-ended', leg: far.leg, end: { cause: 'bye' } });
};

const restart: Move = (scene) => {
  const machine = scene.pick([...scene.radios, scene.server]);
  machine.life++;
  machine.off = !machine.off && scene.chance(0.3);
};

const recover: Move = (scene) => {
  for (const machine of [...scene.radios, scene.server]) machine.off = false;
};

/** A user logs off at a radio, or logs on at one, perhaps in another's place. */
const logOnOrOff: Move = (scene, feed) => {
  const radio = scene.pick(scene.radios);
  const before = radio.user;
  radio.user = before && scene.chance(0.6) ? undefined : scene.pick(USERS);
  const told = [...new Set([before, radio.user])].filter(Boolean);
  for (const user of told) feed({ type: 'user-changed', user, more: user !== told.at(-1) });
};

const affiliate: Move = (scene, feed) => {
  const user = scene.pick(USERS);
  const key = `${user} ${scene.pick(GROUPS)}`;
  if (!scene.affiliations.delete(key)) scene.affiliations.add(key);
  feed({ type: 'user-changed', user });
};

const reload: Move = (scene, feed) => {
  scene.rules = scene.pick(scene.chance(0.5) ? POLICIES : POLICIES.slice(0, 4));
  feed({ type: 'rules-changed' });
};

const WEIGHTS: [Move, number][] = [
  [makeSession, 8],
  [callOnDemand, 5],
  [refer, 16],
  [leave, 8],
  [callUser, 9],
  [change, 22],
  [hangUp, 5],
  [restart, 3],
  [recover, 2],
  [logOnOrOff, 3],
  [affiliate, 3],
  [reload, 4],
];

export const MOVES = WEIGHTS.flatMap(([move, weight]) => Array<Move>(weight).fill(move));
