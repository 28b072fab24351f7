import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './free-port.js';
import { until } from './until.js';

/** A real redis-server on loopback. It saves only when told to, so `kill` then `start` brings it back empty. */
export class RedisServer {
  readonly #directory = mkdtempSync(join(tmpdir(), 'mcptt-redis-'));
  #process: ChildProcess | undefined;
  port = 0;

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  async start(...options: string[]) {
    this.port ||= await freePort();
    const place = ['--bind', '127.0.0.1', '--port', String(this.port), '--dir', this.#directory];
    const child = (this.#process = spawn('redis-server', [...place, '--save', '', ...options]));
    // A test that times out skips its teardown.
    const kill = () => void child.kill('SIGKILL');
    process.on('exit', kill);
    child.on('exit', () => process.off('exit', kill));
    await once(child, 'spawn');
    let log = '';
    child.stdout.on('data', (text) => (log += text));
    await until(() => log.includes('Ready to accept') || child.exitCode !== null);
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
