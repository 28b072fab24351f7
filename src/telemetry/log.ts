/** The operator's log: JSON lines on standard output. A call that goes well says nothing above `debug`. */
import { fstatSync, writeFile } from 'node:fs';
import { promisify } from 'node:util';
import { pino, type Logger } from 'pino';
import type { Config } from '../config/schema.js';
import type { Observer, TrackedActivity } from './activities.js';
import { verdictWord } from './audit/records.js';
import type { ActivityEnded, GatewayEvent, PolicyDecision } from './events.js';
import { LineQueue } from './line-queue.js';
import { redactText } from './redact.js';

type Level = 'debug' | 'info' | 'warn' | 'error';

export interface LogOptions {
  readonly level: Config['log']['level'];
  readonly write: (text: string) => Promise<void>;
  readonly onLost: () => void;
}

const MOST_WAITING_CHARACTERS = 2_000_000;
const LONGEST_TEXT = 4000;

/** Each kind of line has an allowance for each period. The rest are counted, and the count is logged. */
const PERIOD_MS = 5000;
const ALLOWANCE = { each: 500, sample: 10 };

const ENDING_LEVELS: Readonly<Record<ActivityEnded['outcome'], Level>> = {
  completed: 'debug',
  abandoned: 'debug',
  rejected: 'info',
  refused: 'warn',
  failed: 'error',
};

const ignore = (): void => undefined;

/** Node writes to a pipe without blocking, but blocks on a terminal or a file, so those go through the thread pool. */
export function standardOutput(): LogOptions['write'] {
  const { stdout } = process;
  const kind = fstatSync(stdout.fd);
  if (!kind.isFIFO() && !kind.isSocket())
    return (text) => promisify(writeFile)(stdout.fd, text).catch(ignore);
  // A reader that goes away must not end the gateway.
  stdout.off('error', ignore).on('error', ignore);
  return (text) => new Promise((resolve) => stdout.write(text, () => resolve()));
}

const safe = (text: string): string => redactText(text).slice(0, LONGEST_TEXT);

/** JSON leaves these as they are, and a terminal obeys them: C1 controls, and marks that reorder or break a line. */
function withoutControls(line: string): string {
  return line.replace(
    /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function contextOf({ start, facts, legs }: TrackedActivity): object {
  return {
    trace_id: start.trace.traceId,
    span_id: start.trace.spanId,
    activity: start.activity,
    procedure: start.procedure,
    user: facts.user,
    other: facts.other && safe(facts.other),
    group: facts.group && safe(facts.group),
    client_call_id: legs.client?.callId,
    server_call_id: legs.server?.callId,
  };
}

export class Log implements Observer {
  readonly #logger: Logger;
  readonly #queue: LineQueue;
  readonly #counts = new Map<string, { left: number; level: Level }>();
  #period: NodeJS.Timeout | undefined;

  constructor({ level, write, onLost }: LogOptions) {
    this.#queue = new LineQueue({
      mostCharacters: MOST_WAITING_CHARACTERS,
      write: (lines) => write(lines.join('')),
      gapLine: (lost) =>
        `${JSON.stringify({ level: 'warn', time: new Date().toISOString(), lost, msg: 'log lines were lost: output was blocked' })}\n`,
    });
    this.#logger = pino(
      {
        level,
        base: null,
        timestamp: pino.stdTimeFunctions.isoTime,
        formatters: { level: (label) => ({ level: label }) },
      },
      {
        write: (line) => {
          if (!this.#queue.push(withoutControls(line))) onLost();
        },
      },
    );
  }

  event(event: GatewayEvent, _at: number, activity: TrackedActivity | undefined): void {
    switch (event.type) {
      case 'activity-established':
        if (!this.#admits('debug', 'established')) return;
        {
          this.#write('debug', activity, `${activity?.start.kind ?? 'activity'} established`);
          return;
        }
      case 'activity-ended': {
        const { outcome, status, warning, cause } = event;
        if (!this.#admits(ENDING_LEVELS[outcome], outcome)) return;
        const message = `${activity?.start.kind ?? 'activity'} ${outcome}: ${cause}`;
        this.#write(ENDING_LEVELS[outcome], activity, message, { outcome, status, warning });
        return;
      }
      case 'activity-step':
        if (event.error === undefined || event.step !== 'modify' || !this.#admits('info', 'modify')) return;
        {
          this.#write('info', activity, `a change was not made: ${event.error}`, {
            status: event.status,
          });
          return;
        }
      case 'policy-decision': {
        this.#decision(event, activity);
        return;
      }
      case 'policy-loaded': {
        const { revision, faults } = event;
        if (faults.length === 0) {
          this.#logger.info({ revision }, 'policy loaded');
          return;
        }
        this.#logger.error(
          { revision, faults },
          'the policy files were refused; the running policy stays in force',
        );
        return;
      }
      case 'finding': {
        const { peer, code, clause, remedy, advice } = event;
        if (!this.#admits('info', `finding ${code} of ${peer}`, ALLOWANCE.sample)) return;
        this.#write('info', activity, `finding: ${event.detail}`, { peer, code, clause, remedy, advice });
        return;
      }
      case 'translation': {
        const { dialect, entry } = event;
        if (event.urgencyLost !== true || !this.#admits('warn', 'urgency lost', ALLOWANCE.sample)) return;
        this.#write('warn', activity, `an urgency indication did not cross: ${event.what}`, {
          dialect,
          entry,
        });
        return;
      }
      case 'drop': {
        const { plane, reason, count, detail } = event;
        const level = plane === 'speech' ? 'debug' : 'info';
        if (!this.#admits(level, `${plane} drop ${reason}`, ALLOWANCE.sample)) return;
        this.#write(level, activity, `dropped: ${detail ?? reason}`, { plane, reason, count });
        return;
      }
      case 'peer-health': {
        const { peer, address, up, detail } = event;
        const level = up ? 'info' : 'warn';
        if (!this.#admits(level, 'peer health')) return;
        this.#write(level, undefined, `peer ${up ? 'up' : 'down'}: ${detail}`, { peer, address });
        return;
      }
      case 'notice': {
        const { level, message, error } = event;
        if (!this.#admits(level, `${level} notice`)) return;
        // Only the stack: libraries hang commands and credentials on an error's other properties.
        const stack = error instanceof Error ? (error.stack ?? error.message) : error;
        this.#write(level, activity, message, {
          error: typeof stack === 'string' ? safe(stack) : undefined,
        });
        return;
      }
      default:
        return;
    }
  }

  close(): Promise<void> {
    this.#endPeriod();
    return this.#queue.close();
  }

  #decision(decision: PolicyDecision, activity: TrackedActivity | undefined): void {
    const { allowed, basis, action, user, other, group, rules, revision, limit, traceId, watched } = decision;
    const level = basis === 'emergency-override' || watched ? 'warn' : allowed ? 'debug' : 'info';
    if (!this.#admits(level, `${level} decision`)) return;
    const verdict = watched ? 'watch mode let through what it would deny:' : verdictWord(allowed);
    this.#write(level, activity, `policy: ${verdict} ${action}`, {
      watched,
      trace_id: traceId ?? activity?.start.trace.traceId,
      user,
      other: other && safe(other),
      group: group && safe(group),
      basis,
      rules,
      limit,
      revision,
    });
  }

  #write(level: Level, activity: TrackedActivity | undefined, message: string, fields?: object): void {
    this.#logger[level]({ ...(activity && contextOf(activity)), ...fields }, safe(message));
  }

  #admits(level: Level, kind: string, allowance = ALLOWANCE.each): boolean {
    if (!this.#logger.isLevelEnabled(level)) return false;
    this.#period ??= setTimeout(() => this.#endPeriod(), PERIOD_MS).unref();
    const count = this.#counts.get(kind) ?? { left: allowance, level };
    this.#counts.set(kind, count);
    return count.left-- > 0;
  }

  #endPeriod(): void {
    clearTimeout(this.#period);
    this.#period = undefined;
    for (const [kind, { left, level }] of this.#counts) {
      if (left < 0)
        this.#logger[level]({ kind, suppressed: -left }, 'more lines of this kind were not logged');
    }
    this.#counts.clear();
  }
}
