import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './free-port.js';
import { until } from './until.js';

/** A real redis-server on loopback. It saves only when told to, so `kill` then `start` brings it back empty. */
export class RedisServer {
  readonly #directory = mkdtempSync(join(tmpdir(), 'mcptt-redis-'));
  #process: ChildProcess | undefined;
  readonly #host: string;
  readonly #wrapper: readonly string[];
  port = 0;

  /** `wrapper` is a command to run it under, such as one that enters a network namespace. */
  constructor({ host = '127.0.0.1', port = 0, wrapper = [] as readonly string[] } = {}) {
    this.#host = host;
    this.port = port;
    this.#wrapper = wrapper;
  }

  get url() {
    return `redis://${this.#host}:${this.port}`;
  }

  start(...options: string[]) {
    return this.#run([], ['--save', '', ...options], 'Ready to accept');
  }

  /** Runs as a Sentinel with these lines of configuration. */
  startSentinel(...lines: string[]) {
    const file = join(this.#directory, 'sentinel.conf');
    writeFileSync(file, lines.join('\n'));
    return this.#run([file, '--sentinel'], [], 'Sentinel ID is');
  }

  async #run(first: string[], last: string[], ready: string) {
    this.port ||= await freePort();
    const place = ['--bind', this.#host, '--port', String(this.port), '--dir', this.#directory];
    const [command, ...words] = [...this.#wrapper, 'redis-server', ...first, ...place, ...last];
    const child = (this.#process = spawn(command, words));
    // A test that times out skips its teardown.
    const kill = () => void child.kill('SIGKILL');
    process.on('exit', kill);
    child.on('exit', () => process.off('exit', kill));
    await once(child, 'spawn');
    let log = '';
    child.stdout.on('data', (text) => (log += text));
    await until(() => log.includes(ready) || child.exitCode !== null);
    if (child.exitCode !== null) throw new Error(`redis-server did not start:\n${log}`);
    return this;
  }

  /** A stopped server keeps its connections open and answers nothing, like one behind a broken link. */
  signal(signal: 'SIGSTOP' | 'SIGCONT') {
    this.#process?.kill(signal);
  }

  async kill() {
    const child = this.#process;
    this.#process = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  async close() {
    await this.kill();
    rmSync(this.#directory, { recursive: true, force: true });
  }
}
