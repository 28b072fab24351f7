/** A location is optional, so one that cannot be read must not cost an emergency. */
import t from 'tap';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { element } from '../../src/mcptt/xml/element.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';

const group = GROUPS.mutualAid;
/** The document is a stand-in, so that a protected client signs the bytes without reading them. */
const carrying = (type, text) => ({
  bodies: {
    others: [{ type, headers: new SipHeaders(), body: Buffer.from(text), document: element('', 'a', []) }],
  },
});
const UNCLOSED = carrying(MEDIA_TYPES.location, '<location-info><Report>secret</location-info>');
const BAD = {
  'not well formed': UNCLOSED,
  'with a DTD': carrying(MEDIA_TYPES.location, '<!DOCTYPE a><location-info>secret</location-info>'),
  'too deep': carrying(MEDIA_TYPES.location, `<location-info>${'<a>'.repeat(40)}secret`),
  'too many elements': carrying(
    MEDIA_TYPES.location,
    `<location-info>secret${'<a/>'.repeat(1001)}</location-info>`,
  ),
  'holding mcptt-info': carrying(MEDIA_TYPES.location, '<mcpttinfo>secret</mcpttinfo>'),
  'a broken location object': carrying(MEDIA_TYPES.pidf, '<presence><geopriv>secret'),
  'of no particular type': carrying('text/xml', '<presence><geopriv>secret'),
};

t.test('an urgent call or alert goes on without it, and the loss is reported', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  for (const [name, location] of Object.entries(BAD)) {
    const call = await session.call(group, { urgency: 'emergency', ...location });
    const { first } = await rig.server.nextLeg();
    t.same([first.info.emergency, first.text.includes('secret')], [true, false], name);
    t.match(await rig.event('drop', ({ reason }) => reason === 'malformed-location'), {
      detail: rig.alice.id,
    });
    await call.leave();
  }
  await rig.bob.call(group, { urgency: 'imminent-peril', ...UNCLOSED });
  t.notMatch((await rig.server.nextLeg()).first.text, 'secret');
  t.equal((await rig.dave.alert(group, UNCLOSED)).status, 200);
  t.notMatch((await rig.server.received('MESSAGE')).text, 'secret');
});

t.test('so does a signed one, and a call whose answer has one', async (t) => {
  const rig = await startRig(t, { protect: 'both' });
  await rig.alice.call(group, { urgency: 'emergency', ...UNCLOSED });
  t.notMatch((await rig.server.nextLeg()).first.text, 'secret');
  rig.bob.on('INVITE', (invite) => invite.proceed(UNCLOSED));
  const leg = await rig.server.invite(rig.bob.id, { group: GROUPS.chat, urgency: 'emergency' });
  t.notMatch(leg.first.text, 'secret');
  t.equal(rig.eventsOf('drop').filter(({ reason }) => reason === 'malformed-location').length, 2);
});

t.test('nothing else is excused', async (t) => {
  const rig = await startRig(t);
  t.match(await refusal(rig.alice.call(group, UNCLOSED)), { status: 400 }, 'a call that is not urgent');
  t.equal((await (await rig.alice.preEstablish()).refer(group, UNCLOSED)).status, 400);
  const list = carrying('text/xml', '<resource-lists><!-- location-info -->');
  t.match(
    await refusal(rig.alice.call(group, { urgency: 'emergency', ...list })),
    { status: 400 },
    'another part',
  );
  t.match(
    await refusal(rig.carol.call(group, { urgency: 'emergency', ...UNCLOSED })),
    { status: 403 },
    'policy',
  );
  t.same(rig.server.allReceived(), []);
});
