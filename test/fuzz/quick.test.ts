import t from 'tap';
import { runCampaign } from './campaign.js';
import { loadTarget, TARGETS } from './target.js';

const RUNS = 2000;

for (const name of TARGETS) {
  t.test(`${RUNS} mutated inputs for ${name}`, async (t) => {
    const failures = [];
    const onFailure = ({ detail, input }) => failures.push({ detail, input: input.toString('base64') });
    const { accepted } = await runCampaign(await loadTarget(name), { runs: RUNS, seed: 8, onFailure });
    t.same(failures, []);
    t.ok(accepted > RUNS / 10 && accepted < RUNS, `some are accepted and some refused (${accepted})`);
  });
}
