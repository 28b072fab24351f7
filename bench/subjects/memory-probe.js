// Loaded into the gateway's process. It does nothing until the benchmark asks how much memory is in use.
import { setTimeout } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  process.on('message', async () => {
    globalThis.gc();
    // Buffers are freed in the background, after the collection.
    await setTimeout(200);
    globalThis.gc();
    const { heapUsed, external, rss } = process.memoryUsage();
    process.send({ heap: heapUsed + external, rss });
  });
  process.channel.unref();
}
