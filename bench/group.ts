/** How long a group call takes to reach its last member. */
import { Load } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { legsThatFit, medianOfThree, owning, type Bench } from './support/bench.js';

const [FEW, MANY] = [200, 2000];
/** Enough calls for the code to have been compiled. */
const WARM_UP_CALLS = 5;

export const benchGroup: Bench = (settings, report) =>
  owning(async (own) => {
    const load = own(await Load.start(1, own(await startGateway(settings))));
    const many = Math.floor(legsThatFit(2 * MANY, 'legs', report) / 2);
    await load.run('establish', many);
    for (let n = 0; n < WARM_UP_CALLS; n++) await load.run('groupCall', Math.min(many, 2 * FEW));
    const time = async (members: number) => {
      const { ms } = await medianOfThree(async () => ({ ms: await load.run('groupCall', members) }));
      report.figure(`${members} members: ${ms.toFixed(0)} ms until the last Connect`);
      return ms;
    };
    const few = await time(FEW);
    Object.assign(report.values, { group: few, groupScaled: (few * many) / FEW, members: many });
    report.values.largeGroup = await time(many);
  });
