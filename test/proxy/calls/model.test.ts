import t from 'tap';
import { EXHAUSTIVE } from '../../support/exhaustive.js';
import { runModel } from './model/run.js';

t.test('a call that moves from one dead session to another does not lock its user out', async (t) => {
  t.doesNotThrow(() => runModel(101_958, 1));
});

t.test('the six invariants hold through random orderings', async (t) => {
  const { established, states } = runModel(1, EXHAUSTIVE ? 100_000 : 10_000);
  t.ok(established > 200, `${established} calls were established`);
  t.same([...states].sort(), [
    ...['call connecting', 'call established', 'call inviting', 'call opening', 'call reserving'],
    ...['session idle', 'session in-call', 'session opening', 'session reserved'],
  ]);
});
