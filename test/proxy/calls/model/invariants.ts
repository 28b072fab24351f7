/** What must always hold. docs/internals/architecture.md lists the six invariants by these numbers. */
import type { Radio, Scene } from './scene.js';
import { CLOSED_GROUP, FOREIGN_GROUP } from './setting.js';
import { differences, termsIn, type View } from './speech.js';

const RANK = { normal: 0, 'imminent-peril': 1, emergency: 2 };
const rankOf = ({ callType }) => RANK[callType.urgency];
const OPENINGS = ['call-refer', 'call-invite', 'server-invite'];

/** By the facts of the policy in force, not by its rules. */
function isAllowed({ rules: { facts }, affiliations }: Scene, { user, group }, raised: string) {
  if (facts.closed || group === CLOSED_GROUP || group === FOREIGN_GROUP) return false;
  if (facts.needsAffiliation && !affiliations.has(`${user} ${group}`)) return false;
  return !(facts.noEmergency && raised === 'emergency');
}

/** All that a refusal must leave as it was. */
export function fingerprint({ board, fars }: Scene) {
  const calls = [...board.calls.values()].flatMap((call) => [
    call,
    call.state,
    call.callType,
    call.rights,
    call.reinvite,
  ]);
  const sessions = [...board.sessions.values()].flatMap((session) => [
    session,
    session.state,
    session.call,
    session.offered,
  ]);
  return [...calls, ...sessions, ...[...fars.values()].flatMap(({ leg }) => [leg.sent, leg.received])];
}

function checkRefusal(scene: Scene, request, { status, message, details }) {
  if (status !== 486 || details.warning === 102 || !OPENINGS.includes(request.kind)) return;
  const others = scene.board.callsOf(request.user);
  const onSession = others.filter(
    ({ id, session }) => request.session && (id === request.session.call || session === request.session),
  );
  if (details.warning === 103) {
    const counted = others.filter((call) => !onSession.includes(call));
    scene.require(rankOf(request) < 2, 1, 'an emergency is refused for calls-at-once');
    scene.require(counted.length > 0, 1, 'a call is counted against the one that it would replace');
    const isDead = ({ client, callType }) =>
      client?.dialog && callType.urgency === 'normal' && request.deadAtFirst?.includes(client);
    scene.require(!counted.every(isDead), 1, 'a radio that has restarted is locked out by its dead call');
  } else if (rankOf(request) > 0) {
    const yieldsTo = (call) =>
      rankOf(call) > rankOf(request) ||
      (request.kind === 'server-invite' &&
        rankOf(call) === rankOf(request) &&
        call.subject.origin === 'client');
    scene.require(
      (message.includes('session') ? onSession : others).some(yieldsTo),
      1,
      `an urgent call is refused for a lesser or older one: ${message}`,
    );
  } else if (message.includes('session')) {
    const isUnanswered = (call) =>
      rankOf(call) === 0 && call.subject.origin === 'client' && call.state === 'inviting';
    scene.require(
      !isUnanswered(scene.board.callOn(request.session)),
      1,
      'a new press is refused for one that was never answered',
    );
  }
}

function checkEnd(scene: Scene, input, request, { owner: call, ending }) {
  const note = scene.note(call);
  scene.require(
    input.type !== 'final' || !ending.cause.includes('no speech codec'),
    4,
    'a sound answer is refused',
  );
  if (rankOf(call) > 0 && input.type === 'leave')
    scene.require(request.meant === call || note.leftAt, 1, "another call's leave ends an urgent call");
  const newer =
    input.type === 'ports-opened' && input.leg.owner !== call.id && scene.board.calls.get(input.leg.owner);
  if (newer && rankOf(call) > 0)
    scene.require(rankOf(newer) >= rankOf(call), 1, 'a lesser call ends an urgent one');
  scene.require(
    !OPENINGS.includes(input.type) || call.id === input.id,
    2,
    'a call is given up before its replacement has its ports',
  );
  if (
    input.type === 'user-changed' &&
    call.state === 'ended' &&
    note.machine &&
    ending.outcome === 'completed'
  )
    scene.require(note.machine.user !== call.subject.user, 3, "another device's log-off ends the call");
  if (call.subject.origin === 'server' && input.type === 'connect-result') {
    const unasked = note.reachable.filter(
      (radio: Radio) => radio.user === call.subject.user && !note.asked.has(radio) && !note.away?.has(radio),
    );
    scene.require(unasked.length === 0, 1, 'a call is lost on one dead session, with a device not invited');
  }
}

/** Before the step's actions are done. */
export function checkActions(scene: Scene, input, actions, before) {
  const request = scene.requests.get(input.request);
  if (request && !request.deadAtFirst)
    request.deadAtFirst = [...scene.fars.values()]
      .filter((far) => far.leg.dialog && far.life !== far.machine.life)
      .map(({ leg }) => leg);
  for (const action of actions) {
    const waiting = scene.requests.get(action.request);
    if (action.do === 'refuse' && waiting) {
      checkRefusal(scene, waiting, action.refusal);
      const after = action.request === input.request && fingerprint(scene);
      if (after)
        scene.require(
          after.length === before.length && after.every((item, at) => item === before[at]),
          2,
          `a refusal has changed something: ${action.refusal.message}`,
        );
    } else if (action.do === 'finish' && action.owner.subject) checkEnd(scene, input, request, action);
    else if (action.do === 'begin' && action.owner.subject) {
      scene.require(
        isAllowed(scene, waiting, waiting.kind === 'server-invite' ? 'normal' : waiting.callType.urgency),
        3,
        'a forbidden call begins',
      );
      scene.note(action.owner).reachable = scene.radios.filter(({ user }) => user === waiting.user);
    } else if (action.do === 'invite-server')
      scene.require(action.uri !== CLOSED_GROUP, 3, 'a 302 to a denied group is followed');
    else if (action.do === 'connect' || action.do === 'accept-call')
      scene.require(
        !scene.note(action.call).inClosedGroup,
        3,
        'a 200 that names a denied group connects the client',
      );
    else if (action.do === 'disconnect' && input.reply?.response.local)
      scene.require(
        input.type !== 'final' || input.leg.side === 'client' || action.ending.warningText,
        2,
        'a caller is not told that the server is silent',
      );
    else if (action.do === 'set-remote')
      scene.require(
        !action.remote.speech.address.includes(':'),
        4,
        'IPv4 ports are to reach an IPv6 address',
      );
    if (
      action.do === 'respond' &&
      action.sdp &&
      waiting.kind === 'change' &&
      !waiting.offer &&
      waiting.call?.state === 'established'
    ) {
      const other = scene.fars.get(waiting.call[waiting.side === 'client' ? 'server' : 'client'].id);
      const { sends, receives } = termsIn(action.sdp);
      scene.require(other.hasHeld || (sends && receives), 4, 'our offer after a hold cannot resume the call');
    }
    const crossing =
      action.do === 'send-info' || action.reinvite?.purpose.kind === 'relay'
        ? action.bodies?.info
        : undefined;
    if (crossing?.emergency !== undefined && action.leg.side === 'server' && input.type === 'dialog-request')
      scene.require(
        !scene.rules.facts.closed && !scene.rules.facts.noEmergency,
        3,
        'an emergency indicator crosses without the right',
      );
    const offer = action.do.startsWith('invite-') ? action.sdp : action.reinvite?.offer;
    if (offer) scene.require(!termsIn(offer).resources, 4, "one leg's preconditions cross to the other");
  }
}

function checkBridge(scene: Scene, call, { leg, rights }) {
  const { facts } = scene.rules;
  const { subject } = call;
  const far = scene.fars.get(leg.id);
  scene.require(far, 6, 'a bridge outlasts its leg');
  const { user } = far.machine as Radio;
  if (!call.delivery) scene.note(call).machine = far.machine;
  scene.require(
    user === subject.user || (user === undefined && rankOf(call) > 0),
    3,
    "a radio is in a call that is not its user's",
  );
  const allowed = isAllowed(scene, subject, subject.raised);
  scene.require(allowed || !facts.endsForbidden, 3, 'a forbidden call goes on');
  scene.require(
    !rights.emergency || !(facts.closed || facts.noEmergency),
    3,
    'the emergency bit passes without the right',
  );
  scene.require(rights.listenOnly || !facts.listenOnly, 3, 'a listen-only user can talk');
}

function checkSpeech(scene: Scene, call) {
  const ends = [call.client, call.server].map(({ id }) => scene.fars.get(id));
  const isBusy = scene.pending.some(
    ({ leg, inOrder }) => inOrder && (leg === call.client || leg === call.server),
  );
  if (call.state !== 'established' || isBusy || scene.timers.has(`${call.id} retry`)) return;
  const found = differences(ends[0] as View, ends[1] as View);
  // An urgent call goes on while its speech can be played, even if a party will not come into line.
  const isExcused =
    (rankOf(call) > 0 || scene.note(call).excused) &&
    ends.some(({ stubborn }) => stubborn) &&
    !found.includes('codec');
  scene.note(call).excused = found.length > 0 && isExcused;
  if (found.length > 0)
    scene.require(
      isExcused,
      4,
      `the two sides disagree on ${found.join(' and ')}: ${JSON.stringify(ends.map(({ said, told }) => ({ said, told })))}`,
    );
  for (const { said, relayed } of ends) {
    scene.require(relayed.speech.port === said.port, 4, 'speech goes to another port than the party named');
    scene.require(
      said.receives || relayed.refusesSpeech,
      4,
      'speech goes to a party that will not receive it',
    );
  }
}

/** Once the step's actions are done. `settled` holds the requests that it answered or let take effect. */
export function checkState(
  scene: Scene,
  settled: { request: { activity: { id: string } }; refused: boolean }[],
) {
  for (const { request, refused } of settled) {
    const verdicts = scene.audit
      .filter(({ activity }) => activity === request.activity.id)
      .map(({ allowed }) => allowed);
    if (refused)
      scene.require(
        verdicts.length > 0 && !verdicts.includes(true),
        5,
        `a refusal is audited as [${verdicts.join()}]`,
      );
    else scene.require(verdicts.includes(true), 5, 'a call that was let through is not audited');
  }
  for (const { leg, believes } of scene.fars.values()) {
    const isCurrent = believes?.call && scene.board.sessions.get(leg.owner).call === believes.call.id;
    scene.require(!believes || isCurrent, 2, 'a client is not told that its call has ended');
  }
  for (const [id, bridge] of scene.bridges) {
    const call = scene.board.calls.get(id);
    scene.require(call, 6, 'a bridge outlasts its call');
    checkBridge(scene, call, bridge);
    checkSpeech(scene, call);
  }
  for (const call of scene.board.calls.values()) {
    const note = scene.note(call);
    for (const radio of call.delivery ? note.reachable : [])
      if (radio.user !== call.subject.user) (note.away ??= new Set()).add(radio);
  }
}

export function checkNothingHeld(scene: Scene) {
  const { board, fars, requests, bridges, timers, activities } = scene;
  const { calls, sessions, waiting, heldAcceptances, unattended } = board;
  const held = Object.entries({
    calls,
    sessions,
    waiting,
    heldAcceptances,
    unattended,
    legs: fars,
    requests,
    bridges,
    timers,
    activities,
  });
  for (const [name, { size }] of held) scene.require(size === 0, 6, `${size} ${name} are still held`);
}
