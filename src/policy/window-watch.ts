import type { Clock, Timer } from '../runtime/clock.js';
import { isOpen, MINUTE_MS, type TimeWindow } from './time-window.js';

/**
 * Calls back whenever a window has opened or closed. It looks at each whole minute instead of working out the next
 * change, so that a change of daylight saving or a step of the system clock needs no care.
 */
export function watchWindows(windows: readonly TimeWindow[], clock: Clock, onChange: () => void): Timer {
  const edges = windows.flatMap(({ from, until }) => [from, until]).filter((edge) => edge !== undefined);
  let timer: Timer | undefined;
  let last: string | undefined;

  const look = (): void => {
    const now = clock.now();
    const state = windows.map((window) => Number(isOpen(window, now))).join('');
    const changed = last !== undefined && state !== last;
    last = state;
    const nextMinute = (Math.floor(now / MINUTE_MS) + 1) * MINUTE_MS;
    const next = edges.reduce((soonest, edge) => (edge > now && edge < soonest ? edge : soonest), nextMinute);
    timer = clock.after(next - now, look);
    if (changed) onChange();
  };

  if (windows.length > 0) look();
  return { cancel: () => timer?.cancel() };
}
