/** How a device that accepts a server's call gets it: the server is answered, and the other devices are let go. */
import { pckMessage, type Sdp } from '../../../mcptt/sdp.js';
import { moveCall, type Branch, type Call, type CallEnding, type Delivery } from '../data/call.js';
import type { Reply } from '../data/requests.js';
import { moveSession, type Session } from '../data/session.js';
import { accept, describeInAcceptance, establishIfReady } from './answering.js';
import { dropBranch } from './ending.js';
import { NO_FLOOR_REQUEST, offerOn } from './negotiation.js';
import type { Turn } from './turn.js';

const ANONYMOUS = 'sip:anonymous@anonymous.invalid';
const TAKEN_ELSEWHERE: CallEnding = { outcome: 'completed', cause: 'another device took the call' };

/** Sends the server its 200, unless it has had one. `answer` is the client's, or what the client would answer. */
export function answerServer(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  answer: Sdp,
  floor: Parameters<typeof offerOn>[2]['floor'],
  reply?: Reply,
): void {
  const { server, rights } = call;
  if (call.state === 'connecting' || !server.incoming) return;
  const { request } = server.incoming;
  const sdp = describeInAcceptance(turn, server, answer, { floor, maxPriority: rights.maxPriority });
  moveCall(call, 'connecting');
  accept(turn, { do: 'accept-call', request, call, leg: server, sdp, reply, confirms: delivery.unconfirmed });
}

function join(turn: Turn, call: Call, { leg, session }: Branch, { hold }: { hold: boolean }): void {
  if (call.client === leg) return;
  call.client = leg;
  call.session = session;
  call.bridged = true;
  turn.act({ do: 'bridge', call, leg, hold });
  if (session) turn.act({ do: 'describe', call });
}

/** Answers the server and sends Connect (6.3.2.2.5.3, 6.3.2.2.6.3). `reply` is the client's 200, if its user was asked. */
export function connectCallee(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  branch: Branch,
  session: Session,
  answer: Sdp,
  reply?: Reply,
): void {
  const { leg } = session;
  const {
    bodies: { sdp: offer },
    group,
    other,
  } = delivery.invitation;
  branch.state = 'connecting';
  moveSession(session, 'in-call');
  if (!call.client) join(turn, call, branch, { hold: true });
  const { queueing = false } = leg.received?.remote.floorParameters ?? {};
  const { priority = 255 } =
    (reply ? answer.remote.floorParameters : undefined) ?? session.floorParameters ?? {};
  answerServer(
    turn,
    call,
    delivery,
    answer,
    { ...NO_FLOOR_REQUEST, noFloorControl: true, queueing, priority },
    reply,
  );
  const streams = leg.sent?.mediaStreams;
  const details = {
    group,
    mediaStreams: streams && { audio: streams.audio, control: !offer || offer.floor ? streams.control : 0 },
    invitingUser: call.rights.hideTalker || other === undefined ? ANONYMOUS : other,
    pckIMessage: group === undefined && offer ? pckMessage(offer) : undefined,
  };
  turn.act({ do: 'connect', call, session, details });
}

export function dropOthers(turn: Turn, call: Call, delivery: Delivery, winner: Branch): void {
  const others = delivery.branches.filter((branch) => branch !== winner);
  const previous = others.find(({ leg }) => leg === call.client);
  // What was held for the first device goes to this one, so its bridge moves before that device is let go.
  if (previous) {
    dropBranch(turn, call, previous, TAKEN_ELSEWHERE, { keepBridge: true });
    join(turn, call, winner, { hold: true });
  }
  for (const branch of others) dropBranch(turn, call, branch, TAKEN_ELSEWHERE);
  delivery.untried = [];
}

/** The call now belongs to this branch's device, and to no other. */
export function takeCall(turn: Turn, call: Call, delivery: Delivery, branch: Branch, reply?: Reply): void {
  const { device } = branch.destination;
  const holds = call.bridged;
  dropOthers(turn, call, delivery, branch);
  join(turn, call, branch, { hold: false });
  if (holds) turn.act({ do: 'release', call });
  const isKnown = device.clientId !== undefined || device.userPeer !== undefined;
  call.device =
    branch.session?.device ??
    (isKnown ? device : turn.world.users.device(device, device.peer, reply?.clientIds ?? []));
  call.delivery = undefined;
  call.clientReady = true;
  call.alignment = { side: 'client', offers: 0 };
  if (delivery.tried.length > 0) {
    turn.act({ do: 'stop-timer', owner: call.id, name: 'patience' });
    turn.act({ do: 'stop-timer', owner: call.id, name: 'silence' });
  }
  establishIfReady(turn, call);
}
