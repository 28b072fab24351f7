/**
 * Files that release 0.1.0 (commit dd928c4) wrote while the lab's clients registered, uploaded keys, affiliated and
 * called. `read-by-the-release.json` is what its own store then read back. Every key in them was made for that run.
 */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import type { Test } from 'tap';
import type { Store } from '../../src/store/store.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';

export const RELEASE = join(ROOT, 'test/store/fixtures/release-0.1.0');

/** Its configuration and its state folder, in a place where they may be changed. */
export function copyRelease(t: Test) {
  const folder = tempFolder(t);
  cpSync(RELEASE, folder, { recursive: true });
  cpSync(join(RELEASE, 'embedded'), join(folder, 'state'), { recursive: true });
  const indexes = gunzipSync(readFileSync(join(RELEASE, 'embedded/srtcp-indexes.gz')));
  writeFileSync(join(folder, 'state/srtcp-indexes'), indexes);
  return { folder, configFile: join(folder, 'gateway.yaml') };
}

export function readByTheRelease(kind: 'embedded' | 'redis') {
  return JSON.parse(readFileSync(join(RELEASE, kind, 'read-by-the-release.json'), 'utf8'));
}

export function recordsIn(store: Store) {
  const names = ['users', 'registrations', 'awaited'] as const;
  return Object.fromEntries(names.map((name) => [name, Object.fromEntries(store[name].entries())]));
}
