/** Session descriptions, and each offer and answer that the gateway makes from one. */
import assert from 'node:assert/strict';
import { parseSdp, pckMessage, writeSdp } from '../../../src/mcptt/sdp.js';
import { floorSpelling } from '../../../src/rewrite/dialect-rules.js';
import { answerAlone, answerFrom, offerFrom, speechAgrees } from '../../../src/rewrite/sdp.js';
import { choiceOf } from '../mutator.js';
import { SDP } from '../samples.js';
import { DIALECTS, unlessRefused, type Target } from '../target.js';

const local = {
  address: '127.0.0.1',
  speechPort: 30_000,
  floorPort: 30_002,
  floorSsrc: 1,
  ice: { ufrag: 'ours', password: 'p'.repeat(22) },
};
const MAX_PRIORITY = 3;
const OTHERS = SDP.samples.map((text) => parseSdp(text));

export const target: Target = {
  make: (mutator) => mutator.mutate(SDP),

  check(input) {
    const sdp = unlessRefused(() => parseSdp(input));
    if (sdp === undefined) return false;
    const choice = choiceOf(input);
    // A party that writes both descriptions can make both large.
    const other = choice.chance(0.3) ? sdp : choice.pick(OTHERS);
    const options = { local, maxPriority: MAX_PRIORITY };
    pckMessage(sdp);
    speechAgrees(sdp, other);
    const made = choice.pick([
      () => offerFrom(sdp, options),
      () => offerFrom(sdp, { ...options, within: other, previous: answerAlone(other, options) }),
      () => answerAlone(sdp, { ...options, within: other }),
      () => answerFrom(sdp, other, options),
      () => answerFrom(other, sdp, options),
    ])();
    const spelling = floorSpelling(choice.pick(DIALECTS).signalling, () => undefined);
    const { remote, sections } = parseSdp(writeSdp(made, spelling));
    assert.equal(sections.length, made.sections.length, 'the same streams');
    for (const end of [remote.speech, remote.speechControl, remote.floor]) {
      const isOurs =
        !end ||
        (end.address === local.address && end.port >= local.speechPort && end.port <= local.floorPort);
      assert.ok(isOurs, 'media comes to the gateway');
    }
    assert.ok((remote.floorParameters?.priority ?? 0) <= MAX_PRIORITY, 'the priority is capped');
    assert.equal(remote.ice?.speech?.ufrag ?? 'ours', 'ours', 'no ICE credentials cross');
    return true;
  },
};
