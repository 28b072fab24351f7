import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Test } from 'tap';
import { ROOT } from './gateway-process.js';

/**
 * Runs the test file at `url` again, in network and mount namespaces of its own, and there runs `tests`. They may make
 * links and mounts that nothing else sees. Where the system allows no namespaces, they are skipped.
 */
export async function inOwnNamespaces(t: Test, url: string, tests: () => unknown) {
  if (process.env.MCPTT_OWN_NAMESPACES !== undefined) {
    execFileSync('ip', ['link', 'set', 'lo', 'up']);
    await tests();
    return;
  }
  const flags = ['--mount', '--net', ...(process.getuid?.() === 0 ? [] : ['--map-root-user'])];
  if (spawnSync('unshare', [...flags, 'ip', 'link', 'set', 'lo', 'up']).status !== 0) {
    t.pass('in namespaces', { skip: 'needs unshare and ip, and the right to make namespaces' });
    return;
  }
  const again = [process.execPath, '--import', './test/support/typescript.js', fileURLToPath(url)];
  const env = { ...process.env, MCPTT_OWN_NAMESPACES: '1' };
  await t.spawn('unshare', [...flags, ...again], { cwd: ROOT, env, timeout: 600_000 }, 'in namespaces');
}
