import t from 'tap';
import { httpSection } from '../../src/config/sections/http.js';
import { analyseCapture } from '../../src/inspect/capture/analyse.js';
import { History } from '../../src/inspect/history.js';
import { viewOf } from '../../src/inspect/view.js';
import { CASES, runCase } from '../../src/lab/conformance/run.js';
import { systemClock } from '../../src/runtime/clock.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startOnBoundaryEngine, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import { callViews, outline, SCENES, settled } from './scenes.js';

const get = async (rig, path) => (await fetch(rig.url(`/api/${path}`))).json();

/** A call's view and its capture, taken again if a last ACK arrives between the two. */
const exported = (rig, id) =>
  until(async () => {
    const before = await get(rig, `activities/${id}`);
    const file = await (await fetch(rig.url(`/api/activities/${id}/capture`))).arrayBuffer();
    const live = await get(rig, `activities/${id}`);
    return live.rungs.length === before.rungs.length && { live, file };
  });

for (const [name, play] of Object.entries(SCENES)) {
  t.test(`${name}: no findings, and its export tells the same story`, async (t) => {
    const rig = await startRig(t);
    await play(rig);
    await settled(rig);
    for (const { id } of (await get(rig, 'activities')).items) {
      const { procedure, findings, rungs } = await get(rig, `activities/${id}`);
      t.same(findings, [], procedure);
      t.not(rungs.length, 0);
    }
    for (const { id } of await callViews(rig)) {
      const { live, file } = await exported(rig, id);
      const { traces } = await analyseCapture([Buffer.from(file)]);
      t.same(outline(viewOf(traces.findLast(({ kind }) => kind === 'call'))), outline(live), live.procedure);
    }
  });
}

t.test('a REFER stands beside the INVITE that it became', async (t) => {
  const rig = await startRig(t);
  await (await rig.alice.preEstablish()).call(GROUPS.mutualAid);
  const [{ id, rungs }] = await callViews(rig);
  const { arrived, sent, sections } = await get(rig, `activities/${id}/messages/${rungs[0].key}`);
  t.same([arrived.label, sent.label], ['REFER', 'INVITE']);
  const row = (name) =>
    sections.find(({ title }) => title === 'mcpttinfo').rows.find((candidate) => candidate.name === name);
  t.same(row('session-type'), { name: 'session-type', arrived: 'prearranged', sent: 'prearranged' });
  t.same(row('mcptt-calling-user-id'), {
    name: 'mcptt-calling-user-id',
    sent: rig.alice.id,
    change: 'added',
  });
});

t.test("a dialect's change to SIP is listed with the message that it changed", async (t) => {
  const rig = await startRig(t, { dialects: { client: 'mcop' } });
  await rig.server.invite(rig.alice.id, {
    group: GROUPS.mutualAid,
    headers: { 'Answer-Mode': 'auto;require' },
  });
  await rig.alice.nextCall();
  const [{ id, rungs }] = await callViews(rig);
  const { translations } = await get(rig, `activities/${id}/messages/${rungs[0].key}`);
  const made = rig.eventsOf('translation').filter(({ message }) => message === 'INVITE');
  t.not(made.length, 0);
  t.same(
    translations.map(({ entry }) => entry),
    made.map(({ entry }) => entry),
  );
});

t.test('the conformance cases have no findings', async (t) => {
  for (const test of CASES) {
    const history = new History(httpSection.parse({}).history, systemClock);
    const startGateway = (config, options) =>
      startOnBoundaryEngine(config, { ...options, sinks: [...(options?.sinks ?? []), history.sink] });
    await runCase(test, { startGateway });
    t.not(history.traces().length, 0);
    // The peers have gone, so time must stop at the last message for no answer to become overdue.
    const stopped = (trace) => ({ ...trace, watchedUntil: trace.entries.at(-1)?.at ?? 0 });
    t.same(
      history.traces().flatMap((trace) => viewOf(stopped(trace)).findings),
      [],
      test.id,
    );
  }
});

t.test('a refusal names its rule', async (t) => {
  const rig = await startRig(t);
  await refusal(rig.alice.call(GROUPS.tactical));
  t.match(await callViews(rig), [
    { state: 'refused', status: 403, refusal: /by rule restricted-groups-stay-closed/ },
  ]);
});

t.test('an access token is in no output', async (t) => {
  const rig = await startRig(t);
  const erin = rig.client('erin');
  const token = await rig.issuer.token(erin.id);
  await erin.authorise({ token });
  await erin.register({ token });
  const { items } = await get(rig, 'activities?kind=request');
  t.ok(items.length >= 2);
  let outputs = '';
  for (const { id } of items) {
    const keys = (await get(rig, `activities/${id}`)).rungs.flatMap(({ key }) => key ?? []);
    for (const path of ['', '/capture', ...keys.map((key) => `/messages/${key}`)]) {
      outputs += await (await fetch(rig.url(`/api/activities/${id}${path}`))).text();
    }
  }
  t.match(outputs, /mcptt-access-token.{0,60}REDACTED/);
  for (const piece of token.split('.')) t.notOk(outputs.includes(piece));
});

t.test('a withheld ack reaches the bus and the metrics', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  rig.alice.behaviour.floorAck = false;
  rig.server.behaviour.askAck = ['FloorGranted'];
  await (await rig.alice.call(GROUPS.mutualAid)).takeFloor();
  clock.advance(2000);
  t.match(await rig.event('finding'), { code: 'missing-floor-ack', peer: 'metro-ims', side: 'client' });
  t.match(await (await fetch(rig.url('/metrics'))).text(), /missing-floor-ack/);
});

t.test(
  'a protected call has no findings, with its XML shown as encrypted and its floor in clear',
  async (t) => {
    const rig = await startRig(t, { protect: 'both' });
    const call = await (await rig.alice.preEstablish()).call(GROUPS.mutualAid, { urgency: 'emergency' });
    await call.takeFloor();
    const [{ id, group, rungs, findings, turns }] = await callViews(rig);
    t.same([group, findings, turns.length], [GROUPS.mutualAid, [], 1]);
    const { key } = rungs.find(({ label }) => label === 'INVITE');
    t.match(JSON.stringify(await get(rig, `activities/${id}/messages/${key}`)), '"sent":"(encrypted)"');
  },
);
