/** What the radios, the server and the relay do about each of the core's actions. */
import { McpttInfo } from '../../../../src/mcptt/info.js';
import { Refusal } from '../../../../src/proxy/refusal.js';
import type { Far, Scene } from './scene.js';
import { CLOSED_GROUP } from './setting.js';
import { answerOf, sdpOf, termsIn } from './speech.js';

type Feed = (input: object) => void;

const PORTS = {
  address: '127.0.0.1',
  speechPort: 20_000,
  floorPort: 20_002,
  floorSsrc: 1,
  ice: { ufrag: 'u', password: 'p' },
};
const dialogOf = ({ id }) => ({ callId: id, localTag: 'ours', remoteTag: 'theirs' });
const answer = (far: Far, sdp, port = far.port) => answerOf(far.machine.habits, far.wish, port, termsIn(sdp));

/** The engine ends a dialog on 481 or 408 before it hands that response on. */
function lose(feed: Feed, { leg }: Far) {
  if (!leg.closed) feed({ type: 'dialog-ended', leg, end: { cause: 'gone' } });
}

/** The gateway's 200 holds an answer, or an offer that the ACK answers. */
function takeDescription(scene: Scene, feed: Feed, far: Far, request, sdp) {
  if (!sdp || request.gaveUp) return;
  if (request.offer) return void Object.assign(far, { said: request.offer, told: termsIn(sdp) });
  const acknowledge = () => {
    const said = answer(far, sdp);
    if (!said) return feed({ type: 'dialog-ended', leg: far.leg, end: { cause: 'bye' } });
    Object.assign(far, { said, told: termsIn(sdp) });
    feed({ type: 'ack', leg: far.leg, answer: sdpOf(said) });
  };
  scene.later('ACK', acknowledge, { leg: far.leg, inOrder: true });
}

function answerInvite(scene: Scene, feed: Feed, far: Far, { leg, call, sdp, replaces }) {
  const early = new Map();
  const respond = () => {
    if (leg.closed) return;
    const final = (reply, dialog?) => feed({ type: 'final', leg, reply, dialog });
    if (far.machine.off) return final(scene.reply(408, { local: 'timeout' }));
    far.life = far.machine.life;
    const fork = scene.pick(['one', 'two']);
    const said = early.get(fork) ?? answer(far, sdp, fork === 'one' ? far.port : far.port + 10);
    if (said && scene.chance(0.35)) {
      const withAnswer = scene.chance(0.7);
      if (withAnswer) early.set(fork, said);
      scene.later('response to INVITE', respond, { leg });
      return feed({
        type: 'provisional',
        leg,
        reply: scene.reply(withAnswer ? 183 : 180, {
          fork,
          bodies: { sdp: withAnswer ? sdpOf(said) : undefined },
        }),
      });
    }
    const replaced = replaces && scene.fars.get(replaces.callId);
    if (replaced && !scene.knows(replaced)) return final(scene.reply(481));
    if (!said || scene.chance(0.1)) return final(scene.reply(said ? 486 : 488));
    const isServer = leg.side === 'server';
    if (isServer && scene.chance(0.06))
      return final(
        scene.reply(302, { contact: scene.pick([CLOSED_GROUP, 'sip:other-name@county.example.org']) }),
      );
    const info = isServer && scene.chance(0.04) ? McpttInfo.of({ callingGroupId: CLOSED_GROUP }) : undefined;
    if (info) scene.note(call).inClosedGroup = true;
    Object.assign(far, { said, told: termsIn(sdp), port: said.port });
    const bodies = { sdp: early.has(fork) ? undefined : sdpOf(said), info };
    final(scene.reply(200, { fork, bodies, contact: `sip:${leg.id}@county.example.org` }), dialogOf(leg));
  };
  scene.later('response to INVITE', respond, { leg });
}

function answerReinvite(scene: Scene, feed: Feed, far: Far, { leg, call, reinvite }) {
  const { offer, purpose } = reinvite;
  far.cancelled = false;
  const respond = () => {
    const finish = (reply) => {
      const senderGaveUp =
        purpose.kind === 'relay' && scene.requests.get(purpose.from.request)?.gaveUp === true;
      feed({ type: 'reinvited', call, reinvite, reply, senderGaveUp });
    };
    if (leg.closed || !scene.knows(far)) {
      lose(feed, far);
      return finish(scene.reply(481));
    }
    const said = answer(far, offer);
    const status = far.offering
      ? 491
      : far.cancelled && scene.chance(0.7)
        ? 487
        : !said || scene.chance(0.08)
          ? 488
          : 200;
    if (status !== 200) {
      far.stubborn ||= purpose.kind === 'align';
      return finish(scene.reply(status));
    }
    Object.assign(far, { said, told: termsIn(offer) });
    finish(scene.reply(200, { bodies: { sdp: sdpOf(said) } }));
  };
  scene.later('response to re-INVITE', respond, { leg, inOrder: true });
}

function stopConnector(scene: Scene, { leg }) {
  scene.pending = scene.pending.filter((each) => each.what !== 'Acknowledge' || each.leg !== leg);
}

function answerConnect(scene: Scene, feed: Feed, { call, session }) {
  const far = scene.fars.get(session.leg.id);
  stopConnector(scene, session);
  if (!scene.note(call).leftAt?.has(far)) far.believes = { call, connected: true };
  const respond = () => {
    const kind =
      !scene.knows(far) || scene.chance(0.1) ? 'unanswered' : scene.chance(0.08) ? 'refused' : 'accepted';
    if (kind !== 'accepted') far.believes = undefined;
    if (kind === 'refused') scene.note(call).asked.add(far.machine);
    feed({ type: 'connect-result', call, session, result: { kind, reasonCode: 1 } });
  };
  scene.later('Acknowledge', respond, { leg: session.leg });
}

function respond(scene: Scene, feed: Feed, action) {
  const request = scene.requests.get(action.request);
  scene.require(request, 6, `${action.do} answers a request that is not waiting`);
  const far = scene.fars.get((action.leg ?? action.session?.leg ?? request.leg)?.id);
  if (action.do === 'refuse') scene.judge.recordRefusal(request.activity, action.refusal, 'sender');
  request.activity.confirmDecisions();
  if (action.do === 'progress') return;
  if (action.do === 'answer-early') {
    takeDescription(scene, feed, far, request, action.sdp);
    const update = () => {
      if (far.leg.closed || far.leg.dialog || !scene.knows(far)) return;
      const offer = { ...far.said, resources: 'ready' } as const;
      feed({ type: 'early-offer', ...scene.request({ offer }), leg: far.leg, offer: sdpOf(offer) });
    };
    return scene.later('UPDATE', update, { leg: far.leg });
  }
  scene.requests.delete(action.request);
  if (request.leg && far && !request.gaveUp) far.offering = false;
  if (action.do === 'refuse' || action.do === 'relay-failure') return;
  if (action.do === 'accept-refer' && request.kind === 'call-refer')
    far.believes = { call: scene.board.calls.get(request.activity.id), connected: false };
  if (action.do === 'accept-call' || action.do === 'accept-session') {
    scene.later('200 has left', () => feed({ type: 'accepted', leg: far.leg, dialog: dialogOf(far.leg) }), {
      leg: far.leg,
      inOrder: true,
    });
  }
  if (far) takeDescription(scene, feed, far, request, action.sdp);
}

export function perform(scene: Scene, feed: Feed, action) {
  const { leg, call, session } = action;
  const far = leg && scene.fars.get(leg.id);
  if (leg && action.do !== 'open-leg' && !('request' in action && typeof action.request === 'string'))
    scene.require(far, 6, `${action.do} on a leg that is not open`);
  switch (action.do) {
    case 'begin':
      return void scene.activities.set(action.owner.id, scene.requests.get(action.request).activity);
    case 'open-leg': {
      const request = scene.requests.get(action.request);
      const machine = leg.side === 'server' ? scene.server : (request?.machine ?? action.details);
      const wish = request?.wish ?? { sends: true, receives: true };
      scene.fars.set(leg.id, {
        leg,
        machine,
        life: request?.life ?? machine.life,
        port: 4000,
        wish,
        hasHeld: !wish.receives,
      });
      if (action.details) scene.note({ id: leg.owner }).asked.add(machine);
      const open = () =>
        feed(
          scene.chance(0.04)
            ? { type: 'failed', leg, refusal: Refusal.unavailable('no media ports are left') }
            : { type: 'ports-opened', leg, ports: PORTS },
        );
      return scene.later('ports', open, { leg });
    }
    case 'close-leg':
      scene.pending = scene.pending.filter((each) => each.leg !== leg || each.what.includes('re-INVITE'));
      return void scene.fars.delete(leg.id);
    case 'set-remote':
      return void (far.relayed = action.remote);
    case 'invite-server':
    case 'invite-client':
      scene.activities.get(call.id).confirmDecisions();
      return answerInvite(scene, feed, far, action);
    case 'reinvite':
      scene.activities.get(call.id).confirmDecisions();
      if (action.reinvite.purpose.kind === 'ring') scene.note(call).asked.add(far.machine);
      return answerReinvite(scene, feed, far, action);
    case 'cancel-reinvite':
      return void (far.cancelled = true);
    case 'send-info':
      return scene.later('response to INFO', () =>
        feed({ ...action, type: 'info-answered', reply: scene.reply(scene.chance(0.8) ? 200 : 403) }),
      );
    case 'probe':
      if (far.machine.off) return scene.later('probe times out', () => lose(feed, far), { leg });
      return scene.later(
        'response to probe',
        () => (scene.knows(far) ? feed({ type: 'probe-answered', leg }) : lose(feed, far)),
        { leg },
      );
    case 'bridge':
      return void scene.bridges.set(call.id, {
        leg,
        rights: scene.bridges.get(call.id)?.rights ?? call.rights,
      });
    case 'set-rights':
      return void (scene.bridges.get(call.id).rights = action.rights);
    case 'unbridge':
      return void scene.bridges.delete(call.id);
    case 'connect':
      return answerConnect(scene, feed, action);
    case 'disconnect':
      scene.fars.get(session.leg.id).believes = undefined;
      return stopConnector(scene, session);
    case 'stop-connector':
      return stopConnector(scene, session);
    case 'start-timer':
      return void scene.timers.set(`${action.owner} ${action.name}`, {
        ...action,
        at: scene.now + action.ms,
      });
    case 'stop-timer':
      return void scene.timers.delete(`${action.owner} ${action.name}`);
    case 'finish':
      scene.activities.get(action.owner.id).confirmDecisions();
      scene.activities.delete(action.owner.id);
      for (const [key, { owner }] of scene.timers) if (owner === action.owner.id) scene.timers.delete(key);
      return;
    case 'report-fault':
      throw action.error;
    default:
      if (typeof action.request === 'string') respond(scene, feed, action);
  }
}
