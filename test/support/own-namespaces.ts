/**
 * Import this first. The test file then runs in network and mount namespaces of its own, where it may make links and
 * mounts that nothing else sees. Where the system allows none, the file is skipped.
 */
import { execFileSync, spawnSync } from 'node:child_process';

if (process.env.MCPTT_OWN_NAMESPACES === undefined) {
  const flags = ['--mount', '--net', ...(process.getuid?.() === 0 ? [] : ['--map-root-user'])];
  if (spawnSync('unshare', [...flags, 'ip', 'link', 'set', 'lo', 'up']).status !== 0) {
    process.stdout.write(
      'TAP version 14\n1..0 # SKIP needs unshare and ip, and the right to make namespaces\n',
    );
    process.exit(0);
  }
  const again = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const env = { ...process.env, MCPTT_OWN_NAMESPACES: '1' };
  process.exit(spawnSync('unshare', [...flags, ...again], { stdio: 'inherit', env }).status ?? 1);
}

execFileSync('ip', ['link', 'set', 'lo', 'up']);
