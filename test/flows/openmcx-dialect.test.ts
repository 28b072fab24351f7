/** The SDP that openMCX's documentation asks for. The server here is the lab's, and not openMCX. */
import t from 'tap';
import { VENDORS } from '../../src/lab/vendors/vendors.js';
import { GROUPS, startRig } from '../support/rig.js';

const vendors = { client: VENDORS.rel13 };
const withMoreFormats = (sdp) =>
  sdp.replace(/AVP (\d+)\r\n/, 'AVP 0 $1 101\r\na=rtpmap:101 telephone-event/8000\r\n');
const offeringZero = (sdp) => sdp.replace(/a=fmtp:MCPTT .*/, 'a=fmtp:MCPTT mc_floor_ssrc=7;mc_priority=0');

t.test('an offer has one payload type and mc_floor_ssrc, whatever the client offered', async (t) => {
  const rig = await startRig(t, { vendors, dialects: { server: 'openmcx' } });
  const call = await rig.bob.call(GROUPS.mutualAid, { sdp: withMoreFormats });
  const { text } = await rig.server.received('INVITE');
  t.match(text, /m=audio \d+ RTP\/AVP 99\r\n/);
  t.match(text, /a=fmtp:MCPTT .*mc_floor_ssrc=[1-9]/);
  await call.takeFloor();
  await call.leave();
  await rig.assertClean();
});

t.test('mc_priority=0 is repeated to openMCX alone, and never passed on', async (t) => {
  for (const [server, answered] of [
    ['openmcx', /a=fmtp:MCPTT mc_priority=0;mc_floor_ssrc=\d+\r\n/],
    ['standard', /a=fmtp:MCPTT mc_floor_ssrc=\d+\r\n/],
  ]) {
    const rig = await startRig(t, { vendors, dialects: { server } });
    const leg = await rig.server.invite(rig.bob.id, { group: GROUPS.mutualAid, sdp: offeringZero });
    t.notMatch((await rig.bob.received('INVITE')).text, 'mc_priority');
    t.match(leg.first.text, answered);
  }
});
