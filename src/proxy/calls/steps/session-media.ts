/** What a pre-established session's client can do, as the calls on it need to know. */
import type { Sdp } from '../../../mcptt/sdp.js';
import { withDirection } from '../../../rewrite/direction.js';
import { withFloorOf, withoutKeyMessage } from '../../../rewrite/session-sdp.js';
import { sharedFormats, speechAgrees, voicesOf, withVoices } from '../../../rewrite/speech-formats.js';
import type { Session } from '../data/session.js';

/** Notes an offer that the client made for one call. Its hold, and its key message, end with that call. */
export function rememberOffer(session: Session, offer: Sdp): void {
  const { offered = offer } = session;
  session.offered = withoutKeyMessage(withFloorOf(offered, withDirection(offer, offered.direction)));
}

/**
 * What the client would answer to a server's `offer`, with the codec that the session has. Absent if the session cannot
 * carry that call (TS 24.379 6.3.2.2.2).
 */
export function answerOfSession({ offered, leg: { sent } }: Session, offer: Sdp): Sdp | undefined {
  if (!offered || !sent || !speechAgrees(offered, offer)) return undefined;
  const theirs = voicesOf(offer);
  const usable = sharedFormats(sharedFormats(voicesOf(offered), sent), offer).find(
    ({ payloadType, modes }) => {
      // RFC 4867 8.3.1: an offer's mode-set is taken whole, or not at all.
      const wanted = theirs.find((format) => format.payloadType === payloadType)?.modes;
      return !modes || !wanted || wanted.every((mode) => modes.includes(mode));
    },
  );
  return usable && withVoices(offered, [usable]);
}
