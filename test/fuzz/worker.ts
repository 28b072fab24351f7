/** Runs a campaign off the main thread, and keeps the current input where the watchdog can read it. */
import { parentPort, workerData } from 'node:worker_threads';
import { runCampaign } from './campaign.js';
import { loadTarget } from './target.js';

const { name, runs, seed, progress, current, stop } = workerData;
const result = await runCampaign(await loadTarget(name), {
  runs,
  seed,
  measure: true,
  onInput(input) {
    progress[1] = input.copy(current);
    Atomics.add(progress, 0, 1);
  },
  isStopped: () => Atomics.load(stop, 0) === 1,
  onFailure: (failure) => parentPort.postMessage({ failure }),
});
parentPort.postMessage({ result });
