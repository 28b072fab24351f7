import t from 'tap';
import { analyseCapture } from '../../src/inspect/capture/analyse.js';
import { writePcapng } from '../../src/inspect/capture/pcapng.js';
import { viewOf } from '../../src/inspect/view.js';
import { allowing, BETWEEN_SERVERS, FRANK, startPosition, uri } from '../support/positions.js';
import { GROUPS, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';
import { sdp } from './messages.js';

const ALICE = userNamed('alice').id;
const LANES = ['Participating', 'Gateway', 'Controlling'];
const titles = ({ lanes }) => lanes.map(({ title }) => title);
const get = async (rig, path) => (await fetch(rig.url(`/api/${path}`))).json();

async function bothViews(rig) {
  const { items } = await get(rig, 'activities');
  const live = await Promise.all(items.reverse().map(({ id }) => get(rig, `activities/${id}`)));
  const sip = rig
    .eventsOf('sip')
    .map(({ traffic }, at) => ({ ...traffic, at, plane: 'sip', data: traffic.bytes.toString('latin1') }));
  return { live, captured: (await analyseCapture([writePcapng(sip)])).traces.map(viewOf) };
}

t.test('calls between two servers have lanes named for them, live and in a capture', async (t) => {
  const { rig, metro, county, fromUser } = await startPosition(t, BETWEEN_SERVERS);
  county.members.set(GROUPS.mutualAid, []);
  metro.on('INVITE', (invite) => invite.respond(480));
  const offer = sdp(4000).replace('RTP/AVP 99\r\n', 'RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n');
  const params = `<session-type>prearranged</session-type>${uri('mcptt-request-uri', GROUPS.mutualAid)}`;
  const headers = { Contact: `<${metro.localUri('leg')}>` };
  const tweaks = { params, headers, parts: { 'application/sdp': offer } };
  await fromUser('alice', tweaks, 'INVITE');
  await county.invite(ALICE, { group: GROUPS.chat }).catch(() => undefined);
  await until(() => rig.gateway.stats().calls === 0);

  for (const views of Object.values(await bothViews(rig))) {
    t.same(views.map(titles), [LANES, LANES]);
    t.match(views, [
      { user: ALICE, group: GROUPS.mutualAid, state: 'rejected', problem: { side: 'server' } },
      { user: ALICE, origin: 'server', state: 'rejected', problem: { side: 'client' } },
    ]);
  }
});

t.test('a relayed procedure is named, and watch mode is plain', async (t) => {
  const config = { peers: { county: { mode: 'watch' } } };
  const { rig, fromUser } = await startPosition(t, BETWEEN_SERVERS, {
    config,
    policy: allowing(['group-call']),
  });
  const ext = '<request-type>private-call-call-back-request</request-type>';
  t.equal((await fromUser('alice', { ext, list: [FRANK] })).status, 200);
  const { live, captured } = await bothViews(rig);
  for (const views of [live, captured]) {
    t.match(views, [{ topic: 'private-call-call-back-request', state: 'completed', problem: undefined }]);
    t.same(views.map(titles), [LANES]);
  }
  t.match(live[0], { watched: true, refusal: /call-back refused/, findingCodes: ['would-be-refused'] });
  t.match((await get(rig, 'overview')).alarms, [{ code: 'watch-mode', party: 'county' }]);
});
