import t from 'tap';
import { systemClock } from '../../src/runtime/clock.js';

t.test('a delay past 2^31 ms does not fire at once', async (t) => {
  const fired = [];
  const long = systemClock.after(4294967295 * 1000, () => fired.push('long'));
  await new Promise((resolve) => systemClock.after(2, () => resolve(fired.push('short'))));
  long.cancel();
  t.same(fired, ['short']);
});

t.test('now() follows the wall clock', async (t) => {
  const before = Date.now();
  const now = systemClock.now();
  t.ok(now >= before - 51 && now <= Date.now() + 51);
});
