import t from 'tap';
import { Alarms } from '../../src/runtime/alarms.js';
import { compacted } from '../../src/runtime/compact.js';
import { FakeClock } from '../support/fake-clock.js';

t.test(
  'far alarms share a timer, still go off at their own time, and leave none when cancelled',
  async (t) => {
    const clock = new FakeClock();
    const [alarms, rung] = [new Alarms(clock), []];
    const owners = [5, 3_600_001, 3_600_002, 3_600_003, 9_000_000].map((at) => {
      const owner = {
        alarm: undefined,
        onAlarmNear: () => (owner.alarm = alarms.set(owner, at)),
        onAlarm: () => rung.push(clock.elapsed()),
      };
      owner.onAlarmNear();
      return owner;
    });
    t.equal(clock.pending, 3);
    for (const owner of [owners[2], owners[4]]) alarms.cancel(owner, owner.alarm);
    clock.advance(4_000_000);
    t.same([rung, clock.pending], [[5, 3_600_001, 3_600_003], 0]);
  },
);

t.test('a compacted record is equal, and keeps the parts that did not change', async (t) => {
  const earlier = { groups: [{ group: 'a' }], bindings: [] };
  const value = {
    ...earlier,
    ...JSON.parse('{"__proto__":"x","texts":["__proto__","7","","é"],"none":null}'),
  };
  const copy = compacted(value, earlier);
  t.equal(JSON.stringify(copy), JSON.stringify(value));
  t.equal(copy.groups, earlier.groups);
});
