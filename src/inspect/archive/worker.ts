/** The thread that owns the history on disk. It answers each request in turn. */
import { parentPort, workerData } from 'node:worker_threads';
import { describeError } from '../../runtime/errors.js';
import { HistoryFolder } from './history-folder.js';
import type { Reply, Request, Start } from './protocol.js';

const { folder: path, bounds } = workerData as Start;
const folder = new HistoryFolder(path, bounds);

async function answer([method, ...values]: Request): Promise<Reply> {
  try {
    if (method === 'close') await folder.close();
    else
      return {
        value: await folder.use(
          (database) => Reflect.apply(database[method].bind(database), undefined, values) as unknown,
        ),
      };
    return {};
  } catch (error) {
    return { fault: describeError(error) };
  }
}

let last: Promise<void> = Promise.resolve();
parentPort?.on('message', (request: Request) => {
  last = last.then(async () => parentPort?.postMessage(await answer(request)));
});
