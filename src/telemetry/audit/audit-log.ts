/** Writes the audit log: a main chain of records, and a second one for refusals that are past their share of it. */
import { basename } from 'node:path';
import type { AuditConfig } from '../../config/sections/telemetry.js';
import type { Clock } from '../../runtime/clock.js';
import { describeError, isDiskFull } from '../../runtime/errors.js';
import type { Emit, Sink } from '../events.js';
import { LineQueue } from '../line-queue.js';
import { CHAIN_BYTES } from './chain.js';
import { ChainedFile } from './chained-file.js';
import { recordLine, recordOf } from './records.js';
import { RefusalShare } from './refusal-share.js';
import { nameBeside, RotatingFile } from './rotating-file.js';

/** About 40,000 decisions. */
const MOST_WAITING_CHARACTERS = 16_000_000;

export interface AuditLog {
  readonly sink: Sink;
  /** Why it cannot be written now. */
  readonly trouble: string | undefined;
  close(): Promise<void>;
}

export interface AuditOptions {
  readonly path: string;
  readonly config: AuditConfig;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly onLost: () => void;
}

export function refusalsPath(path: string): string {
  return nameBeside(path, 'refusals');
}

/** Throws what the file system does if the file cannot be written, unless that is because the disk is full. */
export async function openAuditLog({ path, config, clock, emit, onLost }: AuditOptions): Promise<AuditLog> {
  const fileAt = (name: string): ChainedFile =>
    new ChainedFile(new RotatingFile(name, config['max-size'], config.keep));
  const [mainFile, refusalsFile] = [fileAt(path), fileAt(refusalsPath(path))];
  await mainFile.prepare().catch((error: unknown) => {
    if (!isDiskFull(error)) throw error;
  });

  const troubles = new Map<LineQueue, string>();
  const queueFor = (write: (lines: readonly string[]) => Promise<unknown>): LineQueue => {
    const queue: LineQueue = new LineQueue({
      mostCharacters: MOST_WAITING_CHARACTERS,
      gapLine: (lost) => recordLine(clock.now(), 'gap', { lost }),
      write: async (lines) => {
        await write(lines);
        if (!troubles.delete(queue) || troubles.size > 0) return;
        emit({ type: 'notice', level: 'info', message: 'the audit log is being written again' });
      },
      onError: (error) => {
        const message = `the audit log cannot be written, so its records wait in memory: ${describeError(error)}`;
        if (troubles.size === 0) emit({ type: 'notice', level: 'error', message });
        troubles.set(queue, message);
      },
    });
    return queue;
  };

  const share = new RefusalShare(config['max-size']);
  /** Whether the current main file says that refusals went elsewhere. */
  let isOverflowNoted = false;
  const main = queueFor(async (lines) => {
    const done = share.beginWrite();
    const beganFile = await mainFile.append(lines);
    done(beganFile);
    if (beganFile) isOverflowNoted = lines.some((line) => line.includes('"type":"overflow"'));
  });
  const refusals = queueFor((lines) => refusalsFile.append(lines));
  const push = (queue: LineQueue, line: string): void => {
    if (!queue.push(line)) onLost();
  };

  return {
    sink: (event, at) => {
      const { line, refused } = recordOf(event, at) ?? {};
      if (line === undefined) return;
      if (
        refused === undefined ||
        share.admit({ user: refused, bytes: Buffer.byteLength(line) + CHAIN_BYTES })
      ) {
        push(main, line);
        return;
      }
      push(refusals, line);
      if (isOverflowNoted) return;
      isOverflowNoted = true;
      const file = basename(refusalsPath(path));
      push(main, recordLine(at, 'overflow', { file }));
      emit({
        type: 'notice',
        level: 'warn',
        message: `refusals are past their share of the audit log; more go to ${file}`,
      });
    },
    get trouble() {
      return [...troubles.values()][0];
    },
    close: async () => {
      await Promise.all([main.close(), refusals.close()]);
    },
  };
}
