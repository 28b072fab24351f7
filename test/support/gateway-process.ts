import { spawn, type ChildProcess } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Test } from 'tap';
import { until } from './until.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** A folder that is removed when the test ends. */
export function tempFolder(t: Test) {
  const folder = mkdtempSync(join(tmpdir(), 'mcptt-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Kills `child` when the test ends, even by a time-out, which skips teardown. Gives its exit code. */
export function own(t: Test, child: ChildProcess, signal: NodeJS.Signals = 'SIGKILL') {
  const kill = () => void child.kill(signal);
  const exited = new Promise<number | null>((resolve) => child.on('close', resolve));
  process.on('exit', kill);
  t.teardown(async () => {
    process.off('exit', kill);
    kill();
    await exited;
  });
  return exited;
}

/** Runs `mcptt-gateway` from source as a process of its own, under any `wrapper` command. It is killed when the test ends. */
export function spawnCli(
  t: Test,
  args: string[],
  { env = {}, nodeArgs = [] as string[], wrapper = [] as string[] } = {},
) {
  const [command, ...words] = [...wrapper, process.execPath, ...nodeArgs, '.build/src/cli/main.js', ...args];
  const child = spawn(command, words, {
    cwd: ROOT,
    env: { ...process.env, NODE_OPTIONS: '', ...env },
  });
  const run = { child, exited: own(t, child), stdout: '', stderr: '' };
  child.stdout.on('data', (text) => (run.stdout += text));
  child.stderr.on('data', (text) => (run.stderr += text));
  return run;
}

/** Runs a command to its end. */
export async function runCli(t: Test, args: string[], options?: Parameters<typeof spawnCli>[2]) {
  const run = spawnCli(t, args, options);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** Runs `serve` until it listens. `port(name)` is the first port of an interface, and `http` the API's origin. */
export async function serve(t: Test, configFile: string, options?: Parameters<typeof spawnCli>[2]) {
  const run = spawnCli(t, ['serve', '--config', configFile], options);
  const [line, http] = await until(
    () => {
      if (run.child.exitCode !== null) throw new Error(`serve exited: ${run.stderr}`);
      return /listening: .*console on (http:[^ "]+)\//.exec(run.stdout);
    },
    'serve to listen',
    120_000,
  );
  const port = (name: string) => Number(new RegExp(`${name} on \\w+://[^ ]+:(\\d+)`).exec(line)?.[1]);
  return Object.assign(run, { http, port });
}

/** Serves a copy of the example configuration as it stands, on its fixed ports. */
export function serveExample(t: Test, from = join(ROOT, 'example')) {
  const folder = tempFolder(t);
  for (const name of ['gateway.yaml', 'policy.yaml']) cpSync(join(from, name), join(folder, name));
  return serve(t, join(folder, 'gateway.yaml'));
}
