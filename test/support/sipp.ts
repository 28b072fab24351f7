import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Test } from 'tap';
import { formatHostPort } from '../../src/runtime/address.js';
import { freePort } from './free-port.js';
import { until } from './until.js';

interface Place {
  readonly host: string;
  readonly port: number;
}

export interface SippOptions {
  /** A file in test/interop/sipp, without `.xml`. */
  readonly scenario: string;
  /** A loopback address. */
  readonly local: Place;
  /** For a scenario that starts by sending. */
  readonly remote?: Place;
  /** Each is `[name]` in the scenario. */
  readonly keys?: Readonly<Record<string, string>>;
  /** How many times the scenario runs: once for each Call-ID. Default: 1. */
  readonly calls?: number;
  readonly args?: readonly string[];
}

export async function freePlace(host: string): Promise<Place> {
  return { host, port: await freePort(host) };
}

function isBound({ host, port }: Place) {
  const address = Buffer.from(host.split('.').map(Number).reverse()).toString('hex');
  const entry = `: ${address}:${port.toString(16).padStart(4, '0')} `.toUpperCase();
  return ['udp', 'tcp'].some((table) => readFileSync(`/proc/net/${table}`, 'utf8').includes(entry));
}

/**
 * Starts SIPp and waits until it listens. `passed()` waits for it to end, asserts that every call succeeded, and gives
 * the messages that it sent and received. It is stopped when the test ends.
 */
export async function startSipp(
  t: Test,
  { scenario, local, remote, keys = {}, calls = 1, args = [] }: SippOptions,
) {
  const folder = mkdtempSync(join(tmpdir(), 'mcptt-sipp-'));
  const file = fileURLToPath(new URL(`../interop/sipp/${scenario}.xml`, import.meta.url));
  const words = [
    ...(remote ? [formatHostPort(remote.host, remote.port)] : []),
    ...['-sf', file, '-m', calls, '-nostdin', '-timeout', '60s', '-timeout_error'],
    ...['-i', local.host, '-p', local.port, '-bind_local', '-mi', local.host, '-ci', local.host],
    ...['-trace_err', '-error_file', 'errors.log', '-trace_msg', '-message_file', 'messages.log'],
    ...Object.entries(keys).flatMap(([name, value]) => ['-key', name, value]),
    ...args,
  ];
  const child = spawn('sipp', words.map(String), { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
  let stderr = '';
  child.stderr.on('data', (text) => (stderr += text));
  const closed = new Promise<number | null>((resolve) => child.on('close', resolve));
  t.teardown(async () => {
    child.kill('SIGKILL');
    await closed;
    rmSync(folder, { recursive: true, force: true });
  });
  await once(child, 'spawn');
  await until(() => child.exitCode !== null || isBound(local), `SIPp to listen for ${scenario}`);

  const log = (name: string) =>
    existsSync(join(folder, name)) ? readFileSync(join(folder, name), 'utf8') : '';
  return {
    /** What it has sent and received so far. */
    messages: () => log('messages.log'),
    async passed() {
      const code = await closed;
      const messages = log('messages.log');
      t.equal(code, 0, `SIPp ran ${scenario}`, { stderr, errors: log('errors.log'), messages });
      return messages;
    },
  };
}

/** Runs a scenario to its end. */
export async function runSipp(t: Test, options: SippOptions) {
  return (await startSipp(t, options)).passed();
}
