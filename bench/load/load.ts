import { fileURLToPath } from 'node:url';
import type { Target } from '../subjects/subject.js';
import { Program } from '../support/processes.js';
import type { Generator } from './generator.js';

const LOADER = new URL('../../test/support/typescript.js', import.meta.url).href;
const CHILD = fileURLToPath(new URL('./child.ts', import.meta.url));

export type Counts = ReturnType<Generator['counts']>;

/** A generator in another process, so that its work is neither counted as the subject's nor delays another's. */
export class Load {
  readonly #program: Program;
  readonly #waiting = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #serial = 0;

  private constructor(number: number, { calls, host, port, tls }: Target) {
    const args = ['--import', LOADER, CHILD, String(number), JSON.stringify({ calls, host, port, tls })];
    this.#program = new Program(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
    this.#program.child.on(
      'message',
      ({ id, value, error }: { id: number; value: never; error?: string }) => {
        if (error) this.#waiting.get(id)?.reject(new Error(error));
        else this.#waiting.get(id)?.resolve(value);
        this.#waiting.delete(id);
      },
    );
    this.#program.child.on('close', () => {
      for (const { reject } of this.#waiting.values())
        reject(new Error(`the generator exited: ${this.#program.output}`));
    });
  }

  static async start(number: number, subject: Target) {
    const load = new Load(number, subject);
    await load.run('listen');
    return load;
  }

  run<M extends keyof Generator>(method: M, ...args: Parameters<Generator[M]>) {
    return new Promise<Awaited<ReturnType<Generator[M]>>>((resolve, reject) => {
      this.#waiting.set(++this.#serial, { resolve, reject });
      this.#program.child.send({ id: this.#serial, method, args });
    });
  }

  stop() {
    return this.#program.stop();
  }
}

export function describeCalls({ started, completed, firstFailure }: Counts) {
  return `${completed} of ${started} calls completed${firstFailure && ` (${firstFailure})`}`;
}
