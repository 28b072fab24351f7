import { useEffect, useState } from 'preact/hooks';

export interface Loaded<T> {
  /** The latest answer. It stays through a later failure, which `error` then tells of. */
  readonly value?: T;
  readonly error?: Error;
}

const refreshers = new Set<() => void>();

/** Nothing is loaded while the tab is hidden: the gateway has calls to carry. */
export function refreshAll(): void {
  if (!document.hidden) for (const refresh of refreshers) refresh();
}

interface Options {
  /** The least time between two loads, for an answer that is costly. `Infinity` loads it once. */
  readonly everyMs?: number;
  /** Go on showing the last key's answer until this one's comes, as a list does while a search is typed. */
  readonly keepLast?: boolean;
}

/** Calls `load` now, when `key` changes, and at each `refreshAll`, but never while the last call is unanswered. */
export function useLoaded<T>(
  key: string,
  load: () => Promise<T>,
  { everyMs = 0, keepLast = false }: Options = {},
): Loaded<T> {
  const [state, setState] = useState<Loaded<T> & { key?: string }>({});
  useEffect(() => {
    let [wanted, busy, again] = [true, false, false];
    let loadedAt: number | undefined;
    const refresh = (): void => {
      if (loadedAt !== undefined && performance.now() - loadedAt < everyMs) return;
      again = busy;
      if (busy) return;
      busy = true;
      void load()
        .then(
          (value) => {
            loadedAt = performance.now();
            if (wanted) setState({ key, value });
          },
          (cause: unknown) => {
            const error = cause instanceof Error ? cause : new Error(String(cause));
            if (wanted)
              setState((last) => ({ key, error, value: last.key === key ? last.value : undefined }));
          },
        )
        .finally(() => {
          busy = false;
          if (again && wanted) refresh();
        });
    };
    refresh();
    refreshers.add(refresh);
    return () => {
      wanted = false;
      refreshers.delete(refresh);
    };
  }, [key]);
  return keepLast || state.key === key ? state : {};
}
