/** Starting the programs under test, and reading what they use from Linux's /proc. */
import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { until } from '../../test/support/until.js';

/** USER_HZ is 100 on every Linux that Node runs on. */
const TICK_MS = 10;

/** Each run has its own part of 127.0.0.0/8, so that it meets nothing else on the machine. Its generators inherit it. */
process.env.BENCH_NET ??= String(20 + (process.pid % 200));

export const loopback = (net: number, host: number) => `127.${process.env.BENCH_NET}.${net}.${host}`;

export function installed(name: string) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((file) => existsSync(file));
}

/** The fields of /proc/PID/stat, from the third on. */
function statOf(pid: number | string) {
  try {
    const text = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return text
      .slice(text.lastIndexOf(')') + 2)
      .split(' ')
      .map(Number);
  } catch {
    return [];
  }
}

/** User and system time of these processes, of all their threads, and of their children, living or not. */
export function cpuMs(pids: number[]) {
  const all = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((name) => ({ pid: Number(name), stat: statOf(name) }));
  const family = all.filter(({ pid }) => pids.includes(pid));
  for (const parent of family) family.push(...all.filter(({ stat }) => stat[1] === parent.pid));
  return family.flatMap(({ stat }) => stat.slice(11, 15)).reduce((sum, ticks) => sum + ticks, 0) * TICK_MS;
}

/** The time that all cores together have not been idle. The kernel measures idleness exactly, and the rest by sampling. */
export function machineBusyMs() {
  const [all, ...cores] = readFileSync('/proc/stat', 'latin1').match(/^cpu.*/gm) ?? [''];
  const [, , , , idle, waiting, , , stolen] = all.split(/ +/).map(Number);
  return performance.now() * cores.length - (idle + waiting + stolen) * TICK_MS;
}

/** Node raises its own limit to the hard one, which is therefore what a gateway gets. */
export function fileLimit() {
  const [, hard] = /Max open files\s+\S+\s+(\d+)/.exec(readFileSync('/proc/self/limits', 'latin1')) ?? [];
  return hard === undefined ? Infinity : Number(hard);
}

export class Program {
  readonly child: ChildProcess;
  /** The end of what it has printed. */
  output = '';
  readonly #closed: Promise<unknown>;

  /** It is ended when this process exits, if not before. */
  constructor(file: string, args: string[], options: SpawnOptions = {}) {
    const child = spawn(file, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
    const end = () => child.kill('SIGINT');
    process.once('exit', end);
    this.child = child;
    this.#closed = new Promise((resolve) => child.once('close', resolve)).then(() =>
      process.off('exit', end),
    );
    const note = (text: unknown) => (this.output = (this.output + String(text)).slice(-4000));
    child.on('error', note);
    child.stdout?.on('data', note);
    child.stderr?.on('data', note);
  }

  get pid() {
    return this.child.pid ?? 0;
  }

  /** Waits until the program has bound that UDP port. */
  async listening(address: string, port: number) {
    const hex = Buffer.from(address.split('.').map(Number).reverse()).toString('hex');
    const entry = `${hex}:${port.toString(16).padStart(4, '0')}`.toUpperCase();
    await this.until(() => readFileSync('/proc/net/udp', 'latin1').includes(`: ${entry} `));
  }

  until<T>(condition: () => T) {
    const check = () => {
      if (this.child.exitCode !== null) throw new Error(`${this.child.spawnfile} exited: ${this.output}`);
      return condition();
    };
    return until(check, `${this.child.spawnfile} to start`, 120_000);
  }

  async stop() {
    this.child.kill('SIGINT');
    const deadline = setTimeout(() => this.child.kill('SIGKILL'), 15_000);
    await this.#closed;
    clearTimeout(deadline);
  }
}
