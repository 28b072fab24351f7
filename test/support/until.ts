import { setImmediate, setTimeout } from 'node:timers/promises';

/** Waits for real sockets to make `condition` truthy, and returns its value. The deadline only bounds a failure. */
export async function until<T>(
  condition: () => T | Promise<T>,
  what = String(condition),
  deadlineMs = 30_000,
) {
  const start = Date.now();
  for (let turn = 0; ; turn++) {
    const value = await condition();
    if (value) return value as NonNullable<T>;
    if (Date.now() - start > deadlineMs) throw new Error(`still waiting for ${what}`);
    await (turn < 20 ? setImmediate() : setTimeout(2));
  }
}
