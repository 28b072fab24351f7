/** Whether a party's SDP can carry a call. */
import type { Sdp } from '../../mcptt/sdp.js';
import { speechAgrees } from '../../rewrite/sdp.js';
import { formatsOf } from '../../rewrite/speech-formats.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';

/** TS 24.379 10.1.1.3.1.1: an offer without the MCPTT speech codec gets 488. */
export function requireOffer(sdp: Sdp | undefined, party: Party): Sdp {
  if (!sdp) throw new Refusal(488, 'the request has no SDP offer');
  if (!sdp.speech) throw new Refusal(488, 'the SDP offer has no usable audio stream');
  const { codecs } = party.peer.config;
  const offered = formatsOf(sdp.speech).map(({ codec }) => codec?.split('/')[0]);
  if (!codecs.some((codec) => codec === '*' || offered.includes(codec.toLowerCase()))) {
    throw new Refusal(488, `the SDP offer has none of the speech codecs ${codecs.join(', ')}`);
  }
  return sdp;
}

/** Speech crosses byte for byte, so the answer must use a payload type of the offer. */
export function requireAnswer(sdp: Sdp | undefined, offer: Sdp, party: Party): Sdp {
  if (!sdp) throw new Refusal(502, `the ${party.side} accepted the call without an SDP answer`);
  if (!speechAgrees(offer, sdp))
    throw new Refusal(488, `the ${party.side}'s SDP answer has no speech codec of the offer`);
  return sdp;
}
