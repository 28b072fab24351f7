/** A real drachtio server on free loopback ports. The program is named by DRACHTIO_BIN. */
import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Hop } from '../../src/runtime/address.js';
import { freePort } from './free-port.js';
import { until } from './until.js';

const HOST = '127.0.0.1';

/** Why tests that need a server are skipped, or false. Give it as tap's `skip`. */
export const NO_DRACHTIO = process.env.DRACHTIO_BIN ? false : 'DRACHTIO_BIN names no drachtio server';

/** The same, for a server that passes on a REFER sent outside a dialog. */
export const NO_DRACHTIO_REFER = process.env.DRACHTIO_REFER_BIN
  ? false
  : 'DRACHTIO_REFER_BIN names no drachtio server that passes REFER';

/** The server binds its ports before its SIP stack runs, and a command in between crashes it. */
async function answersSip(port: number) {
  const socket = createSocket('udp4').bind(0, HOST);
  await once(socket, 'listening');
  const id = randomBytes(8).toString('hex');
  const lines = [
    `OPTIONS sip:${HOST}:${port} SIP/2.0`,
    `Via: SIP/2.0/UDP ${HOST}:${socket.address().port};branch=z9hG4bK${id}`,
    `From: <sip:test@${HOST}>;tag=${id}`,
    `To: <sip:${HOST}>`,
    `Call-ID: ${id}`,
    'CSeq: 1 OPTIONS',
    'Content-Length: 0',
  ];
  socket.send(`${lines.join('\r\n')}\r\n\r\n`, port, HOST);
  const answer = await once(socket, 'message', { signal: AbortSignal.timeout(30) }).catch(() => undefined);
  socket.close();
  return answer !== undefined;
}

export class DrachtioServer {
  /** What goes under an interface's `drachtio:`. It stays the same across restarts. */
  readonly config = { host: HOST, port: 0, secret: randomBytes(8).toString('hex') };
  /** Where it takes SIP, over UDP and TCP. */
  sipPort = 0;
  /** The end of what it has printed. DRACHTIO_TEST_LOG=info or debug prints all of it as well. */
  log = '';
  #program: string;
  #child?: ChildProcess;

  private constructor(program: string) {
    this.#program = program;
  }

  /** Chooses the ports and starts nothing, for a gateway that must come up first. */
  static async prepare({ refer = false } = {}) {
    const variable = refer ? 'DRACHTIO_REFER_BIN' : 'DRACHTIO_BIN';
    const program = process.env[variable];
    if (!program) throw new Error(`${variable} is not set`);
    const server = new DrachtioServer(program);
    server.config.port = await freePort();
    server.sipPort = await freePort();
    return server;
  }

  /** `refer`: the server named by DRACHTIO_REFER_BIN. */
  static async start(options: { refer?: boolean } = {}) {
    for (let attempt = 1; ; attempt++) {
      const server = await DrachtioServer.prepare(options);
      try {
        await server.start();
        return server;
      } catch (error) {
        // Another test may have taken a port since it was chosen.
        if (attempt === 3) throw error;
      }
    }
  }

  get addresses(): Hop[] {
    return (['udp', 'tcp'] as const).map((transport) => ({ transport, host: HOST, port: this.sipPort }));
  }

  get running() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  get pid() {
    return this.#child?.pid;
  }

  async start() {
    const folder = await mkdtemp(join(tmpdir(), 'drachtio-'));
    const file = join(folder, 'drachtio.conf.xml');
    const level = process.env.DRACHTIO_TEST_LOG;
    // Left to its defaults, the server listens on every address of the host.
    await writeFile(
      file,
      `<drachtio>
        <admin port="${this.config.port}" secret="${this.config.secret}">${HOST}</admin>
        <sip>
          <contacts><contact>sip:${HOST}:${this.sipPort};transport=udp,tcp</contact></contacts>
          <udp-mtu>8192</udp-mtu>
        </sip>
        <logging><console/><loglevel>${level ?? 'error'}</loglevel><sofia-loglevel>1</sofia-loglevel></logging>
      </drachtio>`,
    );
    // Its DRACHTIO_* variables would override the file, so it inherits none.
    const env = { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
    const child = spawn(this.#program, ['--file', file], { env, stdio: ['ignore', 'pipe', 'pipe'] });
    this.#child = child;
    const kill = () => child.kill('SIGKILL');
    process.once('exit', kill);
    child.once('close', () => process.off('exit', kill));
    const note = (text: unknown) => {
      this.log = (this.log + String(text)).slice(-8000);
      if (level) process.stderr.write(String(text));
    };
    child.on('error', note);
    child.stdout.on('data', note);
    child.stderr.on('data', note);
    try {
      await until(async () => !this.running || (await answersSip(this.sipPort)), 'drachtio to listen');
      if (!this.running) throw new Error(`drachtio did not start: ${this.log}`);
    } finally {
      await rm(folder, { recursive: true });
    }
  }

  /** Ends it at once, as a crash would. Safe to repeat. */
  async stop() {
    if (!this.#child || !this.running) return;
    const closed = once(this.#child, 'close');
    this.#child.kill('SIGKILL');
    await closed;
  }

  async restart() {
    await this.stop();
    await this.start();
  }
}
