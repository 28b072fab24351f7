// Loaded into each thread of the gateway. It does nothing until the benchmark asks about memory or pauses.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { BroadcastChannel, isMainThread } from 'node:worker_threads';

const threads = new BroadcastChannel('memory-probe');
threads.unref();

async function heapInUse() {
  globalThis.gc();
  // Some of what a collection finds is freed after it.
  await setTimeout(200);
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

if (isMainThread) {
  let workers = 0;
  process.on('worker', (worker) => {
    workers++;
    worker.once('exit', () => workers--);
  });
  const delays = monitorEventLoopDelay({ resolution: 5 });
  process.on('message', async (question) => {
    if (question === 'longest-pause') {
      process.send(delays.max / 1e6);
      delays.reset();
      delays.enable();
      return;
    }
    const heaps = [];
    threads.onmessage = ({ data }) => heaps.push(data);
    threads.postMessage('measure');
    heaps.push(await heapInUse());
    while (heaps.length <= workers) await setTimeout(10);
    process.send({ heap: heaps.reduce((sum, heap) => sum + heap), rss: process.memoryUsage.rss() });
  });
  process.channel.unref();
} else {
  threads.onmessage = async ({ data }) => data === 'measure' && threads.postMessage(await heapInUse());
}
