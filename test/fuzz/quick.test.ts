import t from 'tap';
import { EXHAUSTIVE } from '../support/exhaustive.js';
import { runCampaign } from './campaign.js';
import { loadTarget, TARGETS } from './target.js';

const RUNS = EXHAUSTIVE ? 2000 : 300;

for (const name of TARGETS) {
  t.test(`${RUNS} mutated inputs for ${name}`, async (t) => {
    const failures = [];
    const onFailure = ({ detail, input }) => failures.push({ detail, input: input.toString('base64') });
    const { accepted } = await runCampaign(await loadTarget(name), { runs: RUNS, seed: 8, onFailure });
    t.same(failures, []);
    t.ok(accepted > RUNS / 10 && accepted < RUNS, `some are accepted and some refused (${accepted})`);
  });
}

t.test('a seed fixes the inputs, and a fault is reported once with its input', async (t) => {
  const { make } = await loadTarget('sdp');
  const check = (input: Buffer) => !input.includes('__proto__') || JSON.parse('');
  const failuresOf = async (seed: number) => {
    const inputs = [];
    await runCampaign(
      { make, check },
      { runs: 2000, seed, onFailure: ({ input }) => inputs.push(String(input)) },
    );
    return inputs;
  };
  const first = await failuresOf(1);
  t.match([first.length, first[0]], [1, '__proto__']);
  t.same(await failuresOf(1), first);
  t.notSame(await failuresOf(2), first);
});
