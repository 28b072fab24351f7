import t from 'tap';
import { writeXml } from '../../src/mcptt/xml/write.js';
import { FakeClock } from '../support/fake-clock.js';
import {
  allowing,
  AS_PARTICIPATING,
  FRANK,
  literal,
  POSITIONS,
  startPosition,
  uri,
} from '../support/positions.js';
import { GROUPS, userNamed } from '../support/rig.js';

const [ALICE, BOB, CAROL] = ['alice', 'bob', 'carol'].map((name) => userNamed(name).id);
const TYPE = 'application/vnd.3gpp.mcptt-location-info+xml';
const part = (inner) => ({
  [TYPE]: `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">${inner}</location-info>`,
});
const request = (id, more = '') => part(`<Request RequestId="${id}" ${more}/>`);
const CONFIGURATION = part(
  '<Configuration ConfigScope="Update"><TriggeringCriteria><PeriodicReport TriggerId="p">5</PeriodicReport><GeographicalAreaChange/></TriggeringCriteria></Configuration>',
);
/** 33.86° S, 151.21° E. */
const [LONGITUDE, LATITUDE] = [7046896, 11544588];
const CELL = '5050010000000000000000000000000101';
const report = (id, user, longitude = LONGITUDE) =>
  part(
    `<Report ${id ? `ReportID="${id}"` : ''} ReportType="NonEmergency"><TriggerId>t</TriggerId><mcptt-reporting-uri>${user}</mcptt-reporting-uri>` +
      `<CurrentLocation><CurrentServingEcgi><Ecgi>${CELL}</Ecgi></CurrentServingEcgi><CurrentCoordinate><longitude><threebytes>${longitude}</threebytes></longitude>` +
      `<latitude><threebytes>${LATITUDE}</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report>`,
  );
const SHARING = ['request-location', 'report-location'];

/** The next MESSAGE that a party gets, with its location part in clear. */
async function next(party) {
  const record = await party.received('MESSAGE');
  const xml = writeXml(record.bodies.others.find(({ type }) => type === TYPE).document);
  const [longitude, latitude] = [...xml.matchAll(/<threebytes>(\d+)/g)].map(([, digits]) => Number(digits));
  return { record, xml, id: /(?:RequestId|ReportID)="([^"]*)"/.exec(xml)?.[1], longitude, latitude };
}

const metresApart = ({ longitude, latitude }) =>
  Math.hypot(
    ((longitude - LONGITUDE) / 2 ** 24) * 40_075_000 * Math.cos((33.86 * Math.PI) / 180),
    ((latitude - LATITUDE) / 2 ** 23) * 10_002_000,
  );

for (const position of POSITIONS) {
  t.test(`${position}: a user asks where a partner's user is, and a restart loses nothing`, async (t) => {
    const { rig, county, near, fromUser, refusedOut } = await startPosition(t, position, { protect: 'both' });
    const fromCounty = (parts) => county.request('MESSAGE', literal(county, { parts }));
    t.match(await fromUser('alice', { list: [FRANK], parts: request('r1') }), refusedOut(193));
    t.match(await fromUser('alice', { list: [FRANK], parts: CONFIGURATION }), refusedOut(194));
    await rig.setPolicy(allowing(['request-location']));
    t.match(await fromUser('alice', { parts: request('r1') }), { status: 403, warning: 192 });
    t.match(await fromUser('alice', { list: [GROUPS.tactical], parts: request('r1') }), {
      status: 403,
      warning: 192,
    });
    t.match(
      await fromUser('alice', {
        list: [FRANK],
        parts: { [TYPE]: request('r1')[TYPE].replace('/>', '/><Configuration/>') },
      }),
      { status: 400 },
    );
    t.match(await fromCounty(report('r1', FRANK)), { status: 403, warning: 100 }, 'nobody asked');
    t.same(county.allReceived('MESSAGE'), []);

    t.equal((await fromUser('alice', { list: [FRANK], parts: request('r1') })).status, 200);
    const asked = await next(county);
    t.match(
      [asked.record.info, asked.record.bodies.list.entries],
      [{ callingUserId: ALICE }, [{ uri: FRANK }]],
    );
    await rig.event('activity-ended', ({ outcome }) => outcome === 'completed');
    await rig.restart();
    t.match(await fromCounty(report(asked.id, BOB)), { status: 403, warning: 180 }, 'not its user');
    t.equal((await fromCounty(report(asked.id, FRANK))).status, 200);
    const answer = await next(near('alice'));
    t.match(answer, {
      id: 'r1',
      longitude: LONGITUDE,
      latitude: LATITUDE,
      xml: `<mcptt-reporting-uri>${FRANK}<`,
    });
    t.match(answer.xml, CELL);
    t.notMatch(answer.record.text, String(LONGITUDE), 'it is encrypted again');
    t.equal((await fromCounty(report(asked.id, FRANK))).status, 403, 'one report only');
  });

  t.test(`${position}: a partner sees a position only as coarsely as the policy says`, async (t) => {
    const { rig, county, near, fromUser, refusedIn, refusedOut } = await startPosition(t, position);
    const bob = near('bob');
    const fromFrank = (parts) =>
      county.request(
        'MESSAGE',
        literal(county, { params: uri('mcptt-calling-user-id', FRANK), list: [BOB], parts }),
      );
    t.match(await fromFrank(request('q')), refusedIn(193));
    t.match(await fromFrank(CONFIGURATION), refusedIn(194));
    t.match(await fromUser('bob', { parts: report('', BOB) }), refusedOut(100));
    t.same(bob.allReceived('MESSAGE'), []);

    const policy = (limits) => ({
      rules: [
        { name: 'report', effect: 'allow', actions: ['report-location', 'configure-location'] },
        {
          name: 'county-sees',
          effect: 'allow',
          actions: 'request-location',
          direction: 'received',
          peer: 'county',
          limits,
        },
      ],
    });
    await rig.setPolicy(policy({ 'location-precision': 1000 }));
    const answers = [];
    for (const longitude of [LONGITUDE, LONGITUDE + 5]) {
      t.equal((await fromFrank(request('q', 'refresh="true"'))).status, 200);
      t.equal((await fromUser('bob', { parts: report((await next(bob)).id, BOB, longitude) })).status, 200);
      answers.push(await next(county));
    }
    t.equal(answers[0].xml, answers[1].xml, 'a few steps do not show');
    t.ok(metresApart(answers[0]) > 20 && metresApart(answers[0]) < 750, `${metresApart(answers[0])} m off`);
    t.notMatch(answers[0].xml, /Ecgi|TriggerId/);
    t.match([answers[0].id, answers[0].record.info], ['q', { requestUri: FRANK }]);

    t.equal((await fromFrank(CONFIGURATION)).status, 200);
    t.match((await next(bob)).xml, '<PeriodicReport TriggerId="p">5<');

    await fromFrank(request('late', 'refresh="true"'));
    const { id } = await next(bob);
    await rig.setPolicy(policy({ 'strip-location': true }));
    await fromUser('bob', { parts: report(id, BOB) });
    await rig.event('activity-ended', ({ cause }) => cause.includes('withheld by the limit strip-location'));
    t.equal(county.allReceived('MESSAGE').length, 2);

    const { items } = await (await fetch(rig.url('/api/activities?limit=1'))).json();
    const capture = await (await fetch(rig.url(`/api/activities/${items[0].id}/capture`))).text();
    t.ok(
      capture.includes('<longitude>') && !capture.includes(String(LONGITUDE)),
      'the history gives out no position',
    );
  });

  t.test(`${position}: an alert keeps its report, and cannot carry a configuration`, async (t) => {
    const { county, near, fromUser, toUser } = await startPosition(t, position);
    const alert = '<alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind>';
    await fromUser('bob', {
      params: uri('mcptt-request-uri', GROUPS.mutualAid) + alert,
      parts: report('', BOB),
    });
    t.equal((await next(county)).longitude, LONGITUDE);
    await toUser('bob', {
      params: uri('mcptt-calling-group-id', GROUPS.mutualAid) + alert,
      parts: CONFIGURATION,
    });
    t.same((await near('bob').received('MESSAGE')).bodies.others, []);
  });
}

t.test("among the gateway's own clients, the latest position answers until it is too old", async (t) => {
  const clock = new FakeClock();
  const policy = allowing(SHARING);
  policy.rules.push({
    name: 'covert',
    effect: 'deny',
    actions: 'request-location',
    user: userNamed('dave').id,
    direction: 'received',
  });
  const { rig, fromUser } = await startPosition(t, AS_PARTICIPATING, {
    clock,
    policy,
    config: { location: { 'report-every': '10s' } },
  });
  const { alice, bob, carol, dave } = rig;
  for (const client of [carol, bob]) await client.authorise();
  clock.advance(200);
  t.match((await next(bob)).xml, /ConfigScope="Full".*<PeriodicReport TriggerId="periodic">10</);

  for (const longitude of [1, 2]) await fromUser('bob', { parts: report('', ALICE, longitude) });
  await fromUser('dave', { parts: report('', dave.id) });
  t.equal((await fromUser('alice', { list: [dave.id, BOB, CAROL], parts: request('a') })).status, 200);
  t.match(
    await next(alice),
    { id: 'a', longitude: 2, xml: `>${BOB}<` },
    'a report is that of its sender, whomever it names',
  );

  clock.advance(30_000);
  await fromUser('alice', { list: [BOB], parts: request('same') });
  await fromUser('dave', { list: [BOB], parts: request('same') });
  const [first, second] = [await next(bob), await next(bob)];
  await fromUser('bob', { parts: report(second.id, BOB, 4) });
  await fromUser('bob', { parts: report(first.id, BOB, 3) });
  t.match(
    [await next(alice), await next(dave)],
    [
      { id: 'same', longitude: 3 },
      { id: 'same', longitude: 4 },
    ],
  );
  t.same(
    [alice, carol, dave].map((client) => client.allReceived('MESSAGE').length),
    [2, 0, 1],
  );
});

t.test('location-precision is refused on a rule that would not apply it', async (t) => {
  const { rig } = await startPosition(t, AS_PARTICIPATING);
  const { faults } = await rig.setPolicy(
    allowing(['request-location', 'emergency-alert'], { limits: { 'location-precision': 500 } }),
  );
  t.match(faults, [/only a rule whose one action is request-location/]);
});
