/** Offer and answer on one leg (RFC 3264). Only `agree` changes the leg, so a refused offer leaves no trace. */
import { iceFingerprint } from '../../../floor-relay/ports/ice-lite.js';
import type { LocalMedia } from '../../../mcptt/media-description.js';
import { parseSdp, type Direction, type Sdp } from '../../../mcptt/sdp.js';
import { codecsInUse, ownTerms, partysTerms, type Agreement } from '../../../rewrite/agreement.js';
import { directionOf, receives, sends, withDirection } from '../../../rewrite/direction.js';
import {
  answerAlone,
  answerFrom,
  offerFrom,
  type NarrowedSdpOptions,
  type SdpOptions,
} from '../../../rewrite/sdp.js';
import { withFloorOf, withoutKeyMessage } from '../../../rewrite/session-sdp.js';
import { describeVoices, voicesOf, withVoices } from '../../../rewrite/speech-formats.js';
import { Refusal } from '../../refusal.js';
import type { Leg } from '../data/leg.js';
import type { Turn } from './turn.js';

type Options = Omit<NarrowedSdpOptions, 'local' | 'previous' | 'needs'>;

/** For SDP that neither asks for the floor nor grants it. */
export const NO_FLOOR_REQUEST = { implicitRequest: false, granted: false, speechSsrc: undefined } as const;

/** What a party that makes no offer is taken to support: AMR-WB, which every MCPTT system has (TS 26.179 4.1.1). */
export const STANDARD_OFFER = parseSdp(
  [
    ...['v=0', 'c=IN IP4 0.0.0.0', 'm=audio 9 RTP/AVP 96 97', 'i=speech'],
    ...['a=rtpmap:96 AMR-WB/16000', 'a=rtpmap:97 AMR-WB/16000', 'a=fmtp:97 octet-align=1'],
    ...['m=application 9 udp MCPTT', 'a=fmtp:MCPTT mc_queueing'],
  ].join('\r\n'),
);

/** RFC 3261 20.43: incompatible network address formats. */
const WRONG_ADDRESS_FAMILY = 301;

export function agreementOf({ sent, received }: Leg): Agreement {
  if (!sent || !received) throw new TypeError('nothing is agreed on this leg yet');
  return { sent, received };
}

function portsOf({ ports }: Leg): LocalMedia {
  if (!ports) throw new TypeError('this leg has no ports yet');
  return ports;
}

/** TS 24.379 10.1.1.3.1.1: an offer without one of its peer's speech codecs gets 488. */
export function requireOffer({ world }: Turn, { peer, side }: Pick<Leg, 'peer' | 'side'>, sdp: Sdp): Sdp {
  if (!sdp.speech) throw new Refusal(488, 'the SDP offer has no usable audio stream');
  const codecs = world.peers.named(peer, side)?.config.codecs ?? [];
  const offered = voicesOf(sdp).map(({ codec }) => codec?.split('/')[0]);
  if (!codecs.some((codec) => codec === '*' || offered.includes(codec.toLowerCase()))) {
    throw new Refusal(
      488,
      `the SDP offer has none of the speech codecs ${codecs.join(', ')}: it has ${describeVoices(sdp)}`,
    );
  }
  return sdp;
}

/** Our ports are of one IP version, and media cannot pass between them and an address of the other. */
export function requireReachable(leg: Leg, { remote, speech }: Sdp): void {
  const isV6 = portsOf(leg).address.includes(':');
  if ([remote.speech, remote.floor].every((end) => !end || end.address.includes(':') === isV6)) return;
  const isOurKind = (line: string): boolean =>
    line.startsWith('a=candidate:') && line.split(' ')[4]?.includes(':') === isV6;
  if (remote.ice && speech?.lines.some(isOurKind)) return;
  const [theirs, ours] = isV6 ? [4, 6] : [6, 4];
  throw new Refusal(488, `the ${leg.side}'s SDP has an IPv${theirs} address, and media here is IPv${ours}`, {
    sipWarning: WRONG_ADDRESS_FAMILY,
  });
}

export function requireAnswer(leg: Leg, offer: Sdp, answer: Sdp | undefined): Sdp {
  if (!answer) throw new Refusal(502, `the ${leg.side} accepted the call without an SDP answer`);
  if (codecsInUse({ sent: offer, received: answer }).length === 0) {
    const detail = `it has ${describeVoices(answer)}, and the offer had ${describeVoices(offer)}`;
    throw new Refusal(488, `the ${leg.side}'s SDP answer has no speech codec of the offer: ${detail}`);
  }
  requireReachable(leg, answer);
  return answer;
}

function keepingFloor(leg: Leg, agreed: Sdp | undefined, next: Sdp): Sdp {
  return leg.keepsFloor ? withFloorOf(agreed, next) : next;
}

/** Our next offer, from what the other leg says. A session's queueing is for its later calls too, so it stays. */
export function offerOn(leg: Leg, source: Sdp, { within, floor, maxPriority }: Options): Sdp {
  const whole = keepingFloor(leg, leg.sent, source);
  const queues = leg.keepsFloor && leg.sent?.remote.floorParameters?.queueing === true;
  const asked = whole === source ? floor : NO_FLOOR_REQUEST;
  const local = portsOf(leg);
  return offerFrom(whole, {
    local,
    previous: leg.sent,
    needs: leg.needs,
    within,
    maxPriority,
    floor: queues ? { ...asked, queueing: true } : asked,
  });
}

/** What is agreed, as an offer that asks for nothing new: not for the floor either. */
export function standingOffer(leg: Leg, direction?: Direction): Sdp {
  const agreed = leg.sent && leg.received ? ownTerms(agreementOf(leg)) : (leg.sent ?? STANDARD_OFFER);
  const source = withDirection(agreed, direction ?? agreed.direction);
  return offerFrom(source, {
    local: portsOf(leg),
    previous: leg.sent,
    needs: leg.needs,
    floor: NO_FLOOR_REQUEST,
  });
}

/** What the party uses now and the direction that it would like, as the source of an offer on the other leg. */
export function termsOf(leg: Leg): Sdp {
  return withDirection(withoutKeyMessage(partysTerms(agreementOf(leg))), leg.wish);
}

/**
 * A party's offer, cut down to the codec that we answered it with. Every framing of that codec stays, the one in use
 * first: if the other side takes another, the leg is brought into line with a re-INVITE.
 */
export function withAnsweredCodec(offer: Sdp, leg: Leg): Sdp {
  const inUse = voicesOf(agreementOf(leg).sent);
  const offered = voicesOf(offer);
  const sameCodec = offered.filter((format) =>
    inUse.some(({ codec, payloadType }) =>
      codec ? codec === format.codec : payloadType === format.payloadType,
    ),
  );
  const rank = ({ payloadType }: { payloadType: string }): number =>
    Number(!inUse.some((format) => format.payloadType === payloadType));
  return sameCodec.length === 0
    ? offer
    : withVoices(
        offer,
        sameCodec.sort((a, b) => rank(a) - rank(b)),
      );
}

/** A party that restarts ICE is answered with new credentials (RFC 8445 9). */
function answering({ world }: Turn, leg: Leg, offer: Sdp): Pick<SdpOptions, 'local' | 'previous'> {
  requireReachable(leg, offer);
  const ports = portsOf(leg);
  const before = leg.received && iceFingerprint(leg.received.remote);
  const restarts = before !== undefined && offer.remote.ice && iceFingerprint(offer.remote) !== before;
  return { local: restarts ? { ...ports, ice: world.newIceCredentials() } : ports, previous: leg.sent };
}

/** Our answer to the party's offer, from what the other leg answered. */
export function answerOn(
  turn: Turn,
  leg: Leg,
  offer: Sdp,
  otherAnswer: Sdp,
  { floor, maxPriority }: Options,
): Sdp {
  const whole = keepingFloor(leg, leg.sent, otherAnswer);
  const { local, previous } = answering(turn, leg, offer);
  return answerFrom(offer, whole, {
    local,
    previous,
    needs: leg.needs,
    maxPriority,
    floor: whole === otherAnswer ? floor : NO_FLOOR_REQUEST,
  });
}

/** An answer with no other leg to ask. */
export function answerAloneOn(turn: Turn, leg: Leg, offer: Sdp, { floor, maxPriority }: Options = {}): Sdp {
  const { local, previous } = answering(turn, leg, offer);
  return answerAlone(offer, { local, previous, needs: leg.needs, floor, maxPriority });
}

/** The answer to an offer that changes nothing about speech. It repeats what was agreed. */
export function answerUnchanged(turn: Turn, leg: Leg, offer: Sdp): Sdp {
  return answerOn(turn, leg, offer, ownTerms(agreementOf(leg)), { floor: NO_FLOOR_REQUEST });
}

/** An answer shows the party's wish only for the directions that our offer left open. */
function wishAfter(wish: Direction, offer: Direction, answer: Direction): Direction {
  return directionOf(sends(receives(offer) ? answer : wish), receives(sends(offer) ? answer : wish));
}

/** Puts an offer and its answer in force. `offerer` says who made the offer. */
export function agree(
  turn: Turn,
  leg: Leg,
  { sent, received }: Agreement,
  offerer: 'gateway' | 'party',
): void {
  leg.wish =
    offerer === 'party' ? received.direction : wishAfter(leg.wish, sent.direction, received.direction);
  leg.sent = keepingFloor(leg, leg.sent, sent);
  leg.received = keepingFloor(leg, leg.received, received);
  const ports = portsOf(leg);
  const ice = sent.remote.ice?.speech ?? ports.ice;
  if (ice.ufrag !== ports.ice.ufrag) leg.ports = { ...ports, ice };
  turn.act({ do: 'set-remote', leg, remote: leg.received.remote, ice });
}
