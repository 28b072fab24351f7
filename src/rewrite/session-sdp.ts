/** A pre-established session always has a floor control stream, for Connect. The calls on it need not. */
import { describeSession, type Sdp } from '../mcptt/sdp.js';

export function withoutFloor(sdp: Sdp): Sdp {
  return describeSession({ ...sdp, sections: sdp.sections.filter((section) => section !== sdp.floor) });
}

/** A key message is for one private call (TS 33.180 7.2). The session's later calls must not repeat it. */
export function withoutKeyMessage(sdp: Sdp): Sdp {
  const isKey = (line: string): boolean => /^a=key-mgmt:/i.test(line);
  if (![sdp, ...sdp.sections].some(({ lines }) => lines.some(isKey))) return sdp;
  const clear = <Part extends Pick<Sdp, 'lines'>>(part: Part): Part => ({
    ...part,
    lines: part.lines.filter((line) => !isKey(line)),
  });
  return describeSession({ ...clear(sdp), sections: sdp.sections.map(clear) });
}

/** `offer`, with the session's floor control stream if it has none of its own. */
export function withFloorOf(session: Sdp | undefined, offer: Sdp): Sdp {
  if (offer.floor || !session?.floor) return offer;
  const floor = { ...session.floor, address: session.floor.address ?? session.address };
  const sections = offer.sections.filter(({ floorParameters }) => floorParameters === undefined);
  return describeSession({
    ...offer,
    sections: sections.toSpliced(session.mediaStreams.control - 1, 0, floor),
  });
}
