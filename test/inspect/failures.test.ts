import t from 'tap';
import { analyseCapture } from '../../src/inspect/capture/analyse.js';
import { writePcapng } from '../../src/inspect/capture/pcapng.js';
import { viewOf } from '../../src/inspect/view.js';
import { FakeClock } from '../support/fake-clock.js';
import { NEEDS_EMBEDDED, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import { expectedOnWire, FAILURE_SCENES, GOOD_SCENES } from './failure-scenes.js';

const get = async (rig, path) => (await fetch(rig.url(`/api/${path}`))).json();

/** No two messages have the same time, as none do on a real clock. */
class TickingClock extends FakeClock {
  #ticks = 0;

  now() {
    return super.now() + ++this.#ticks / 100;
  }
}

async function play(t, scene, options) {
  const clock = new TickingClock(Date.now());
  const rig = await startRig(t, { ...options, clock });
  await scene(rig, async (ms) => {
    clock.advance(ms);
    await new Promise(setImmediate);
  });
  return { rig, clock };
}

/** The activity's download, or the SIP on the wire where the request never became an activity. */
async function analysed(rig, id) {
  const sip = rig
    .eventsOf('sip')
    .map(({ traffic }, at) => ({ ...traffic, at, plane: 'sip', data: traffic.bytes.toString('latin1') }));
  const file = id
    ? await (await fetch(rig.url(`/api/activities/${id}/capture`))).arrayBuffer()
    : writePcapng(sip);
  return viewOf((await analyseCapture([Buffer.from(file)])).traces.at(-1));
}

for (const [name, scene] of Object.entries(FAILURE_SCENES)) {
  t.test(name, { skip: NEEDS_EMBEDDED || scene.skip }, async (t) => {
    const { rig, clock } = await play(t, scene.play, scene.options);
    const [side, code, text] = scene.expect;
    let screen;
    const shown = await until(async () => {
      clock.advance(500);
      screen = await get(rig, 'overview');
      const ended = screen.problems.find(({ endedAt }) => endedAt);
      return ended ?? screen.alarms.find((alarm) => alarm.code === code);
    }).catch(() => screen);
    t.match(shown.problem ?? shown, { side, code: new RegExp(`^${code}$`), text }, 'the first screen');
    if (scene.also) t.ok(shown.findingCodes.includes(scene.also), scene.also);

    const onWire = expectedOnWire(scene);
    if (!onWire) return;
    const view = await analysed(rig, shown.id);
    t.match(view.problem, { side: onWire[0], code: onWire[1], text: onWire[2] }, 'analyze');
    if (shown.id) t.equal(view.state, shown.state, 'one verdict');
  });
}

for (const [name, scene] of Object.entries(GOOD_SCENES)) {
  t.test(`no finding: ${name}`, { skip: NEEDS_EMBEDDED }, async (t) => {
    const { rig, clock } = await play(t, scene);
    await until(() => rig.gateway.stats().calls + rig.gateway.stats().transactions === 0);
    clock.advance(10_000);
    t.match(await get(rig, 'overview'), { alarms: { length: 0 }, problems: { length: 0 } });
    t.same(rig.eventsOf('finding'), []);
    const { items } = await get(rig, 'activities?kind=call');
    t.not(items.length, 0);
    for (const { id, state } of items) {
      const view = await analysed(rig, id);
      t.same([view.state, view.problem, view.findings], [state, undefined, []]);
    }
  });
}
