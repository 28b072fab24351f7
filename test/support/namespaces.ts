/** Network namespaces for a test, joined by veth pairs. The test's own process must already be in one of its own. */
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { closeSync, openSync, readlinkSync } from 'node:fs';
import { loadLibc } from '../../src/floor-relay/sockets/libc.js';
import { own } from './gateway-process.js';
import { until } from './until.js';

const NETWORK = 0x40000000;
const INSIDE = 'MCPTT_TEST_NAMESPACE';
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

/** Runs this program again in a new namespace, and exits as it does. Gives the reason if there can be none. */
export function rerunInOwnNamespace() {
  if (process.env[INSIDE]) return void shell('ip link set lo up');
  const flags = process.getuid?.() === 0 ? '-n' : '-rn';
  if (spawnSync('unshare', [flags, 'nft', 'add table probe'], { env }).status !== 0)
    return 'it needs network namespaces and nft';
  const command = [flags, process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  process.exit(
    spawnSync('unshare', command, { stdio: 'inherit', env: { ...env, [INSIDE]: '1' } }).status ?? 1,
  );
}

/** Runs commands in the test's own namespace. */
export function shell(commands: string) {
  return execFileSync('sh', ['-ec', commands], { env, encoding: 'utf8' });
}

/** A new namespace that lasts as long as the test. `pid` names it to `ip`. */
export async function namespace(t) {
  const holder = spawn('unshare', ['-n', 'cat'], { env });
  void own(t, holder);
  const path = `/proc/${holder.pid}/ns/net`;
  await until(() => readlinkSync(path) !== readlinkSync('/proc/self/ns/net'), 'a namespace');
  const setns = loadLibc().func('int setns(int, int)');
  return {
    pid: holder.pid,
    shell: (commands: string) =>
      execFileSync('nsenter', [`--net=${path}`, 'sh', '-ec', commands], { env, encoding: 'utf8' }),
    /** A socket that `make` creates at once belongs to the namespace for good. */
    within<T>(make: () => T) {
      const [home, away] = [openSync('/proc/self/ns/net', 'r'), openSync(path, 'r')];
      loadLibc().checked(setns(away, NETWORK), 'setns');
      try {
        return make();
      } finally {
        setns(home, NETWORK);
        for (const descriptor of [home, away]) closeSync(descriptor);
      }
    },
  };
}
