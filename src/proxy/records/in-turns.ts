import { setImmediate } from 'node:timers/promises';

const ITEMS_A_TURN = 200;

/** Visits every item, letting calls through between batches. It stops once `signal` is aborted. */
export async function inTurns<T>(
  items: Iterable<T>,
  signal: AbortSignal,
  visit: (item: T) => void,
): Promise<void> {
  let count = 0;
  for (const item of items) {
    if (signal.aborted) return;
    visit(item);
    if (++count % ITEMS_A_TURN === 0) await setImmediate();
  }
}
