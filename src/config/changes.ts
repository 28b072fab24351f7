/** What a running gateway can take from a changed configuration file, and what must wait for a restart. */
import { isDeepStrictEqual } from 'node:util';
import { formatPath } from './schema-issues.js';
import type { ConfigValues } from './schema.js';

/** `*` stands for any name. */
const RELOADABLE = [
  ['peers'],
  ['dialects'],
  ['limits'],
  ['timers'],
  ['keys', 'provisioned'],
  ['interfaces', '*', 'tls'],
  ['interfaces', '*', 'keep-alive'],
];

type Section = Record<string, unknown>;

function isSection(value: unknown): value is Section {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isReloadable(path: readonly string[]): boolean {
  return RELOADABLE.some((keys) =>
    keys.every((key, at) => at < path.length && [path[at], '*'].includes(key)),
  );
}

/** A value that was read from one piece of text, such as `21000-28999`, is one key to its author. */
function isWrittenAsSection(path: readonly string[]): boolean {
  return !['ports', 'srtcp-share', 'listen', 'contact', 'address'].includes(path.at(-1) ?? '');
}

function* differences(before: unknown, after: unknown, path: string[] = []): Generator<string[]> {
  if (isDeepStrictEqual(before, after)) return;
  if (!isSection(before) || !isSection(after) || !isWrittenAsSection(path)) yield path;
  else {
    for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
      yield* differences(before[key], after[key], [...path, key]);
    }
  }
}

export function keysNeedingRestart(atStart: ConfigValues, now: ConfigValues): string[] {
  return [...differences(atStart, now)].filter((path) => !isReloadable(path)).map(formatPath);
}

function withValue(section: unknown, from: unknown, [key, ...rest]: readonly string[]): unknown {
  if (key === undefined) return from;
  // An interface that is not running yet has nothing to change.
  if (!isSection(section) || !isSection(from)) return section;
  const value = withValue(section[key], from[key], rest);
  const entries = Object.entries({ ...section, [key]: value });
  return Object.fromEntries(entries.filter(([, each]) => each !== undefined));
}

/** A copy of `running` with each change from `before` to `after` that needs no restart, and the keys that changed. */
export function withReloadable<C extends ConfigValues>(
  running: C,
  before: ConfigValues,
  after: ConfigValues,
): { config: C; changed: string[] } {
  const paths = [...differences(before, after)].filter(isReloadable);
  const config = paths.reduce<unknown>((result, path) => withValue(result, after, path), { ...running }) as C;
  // Of two peers that match alike, the one written first wins.
  const peers = Object.keys(after.peers).flatMap((name) =>
    name in config.peers ? [[name, config.peers[name]]] : [],
  );
  config.peers = { ...(Object.fromEntries(peers) as C['peers']), ...config.peers };
  return { config, changed: paths.map(formatPath) };
}
