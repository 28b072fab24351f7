import t from 'tap';
import { GROUPS, startRig } from '../support/rig.js';

const RECEIVER_REPORT = Buffer.from('80c9000100000007', 'hex');
const SENDER_REPORT = Buffer.from(`80c80006${'00'.repeat(24)}`, 'hex');
const sdp = (text) => text.replace('a=ptime', 'a=rtcp-mux\r\na=ptime');

for (const overSession of [false, true]) {
  t.test(
    `RTCP crosses between a leg that multiplexes and one that does not, ${overSession ? 'over a session' : 'on demand'}`,
    async (t) => {
      const rig = await startRig(t);
      const call = overSession
        ? await (await rig.alice.preEstablish({ sdp })).call(GROUPS.mutualAid)
        : await rig.alice.call(GROUPS.mutualAid, { sdp });
      const leg = await rig.server.nextLeg();
      t.same(call.media.remote.speechControl, call.media.remote.speech, 'the answer accepts it');
      t.notMatch(leg.first.text, 'rtcp-mux');

      call.media.sendBytes('speech', RECEIVER_REPORT);
      t.same(await leg.media.speechControl.next(), RECEIVER_REPORT);
      leg.media.sendBytes('speechControl', SENDER_REPORT);
      t.same(await call.media.speech.next(), SENDER_REPORT);
      await call.takeFloor();
      const spoken = call.speak(2);
      t.same(await leg.hear(2), spoken);
    },
  );
}
