/** Asks a policy the questions of an audit log, each at its own time, and gathers those that it answers differently. */
import { open } from 'node:fs/promises';
import { z } from 'zod';
import type { Fault } from '../../config/faults.js';
import { check, formatPath } from '../../config/schema-issues.js';
import { unreadable } from '../../config/text-file.js';
import { AUDIT_VERSION, verdictWord } from '../../telemetry/audit/records.js';
import type { Policy } from '../question.js';
import { instant } from '../time-window.js';
import { questionSchema, toQuestion } from '../typed-question.js';
import { describeQuestion, describeVerdict } from './words.js';

const headingSchema = z.object({
  version: z.literal(AUDIT_VERSION),
  type: z.string(),
  lost: z.int().optional(),
});

const decisionSchema = z.object({
  ...questionSchema.shape,
  // The gateway records whatever identity it was asked about, and those are already canonical.
  user: z.string(),
  other: z.string().optional(),
  group: z.string().optional(),
  alias: z.string().optional(),
  user_peer: z.string().optional(),
  holds_alias: z.array(z.string()).optional(),
  time: instant,
  verdict: z.enum(['allow', 'deny']),
  basis: z.string(),
  trace_id: z.string().optional(),
});

export interface Change {
  readonly question: string;
  readonly was: 'allow' | 'deny';
  readonly now: string;
  /** How often it was asked, and when first. */
  times: number;
  readonly first: string;
  readonly traceId: string | undefined;
}

export class Replay {
  readonly faults: Fault[] = [];
  decisions = 0;
  /** Decisions that the gateway could not record. */
  lost = 0;
  readonly #policy: Policy;
  readonly #changes = new Map<string, Change>();

  constructor(policy: Policy) {
    this.#policy = policy;
  }

  /** The commonest first. */
  get changes(): Change[] {
    return [...this.#changes.values()].sort((a, b) => b.times - a.times);
  }

  /** A line that cannot be read is a fault, and the rest are still replayed. */
  async read(file: string): Promise<void> {
    let line = 0;
    try {
      for await (const text of (await open(file)).readLines()) {
        line++;
        const message = text.trim() === '' ? undefined : this.#take(text.trim());
        if (message !== undefined) this.faults.push({ file, line, column: 1, message });
      }
    } catch (error) {
      throw unreadable(file, error);
    }
  }

  /** Gives what is wrong with the line, if anything. */
  #take(text: string): string | undefined {
    let data: unknown;
    try {
      data = JSON.parse(text);
    } catch {
      return 'expected an audit record: one JSON object on a line, in UTF-8';
    }
    const heading = check(headingSchema, data);
    if (!heading.issues && heading.value.type !== 'decision') {
      this.lost += heading.value.lost ?? 0;
      return undefined;
    }
    const record = heading.issues ? heading : check(decisionSchema, data);
    if (record.issues)
      return record.issues
        .map(({ path, message }) => `${formatPath(path) || 'the record'}: ${message}`)
        .join('; ');
    this.#compare(record.value);
    return undefined;
  }

  #compare(record: z.output<typeof decisionSchema>): void {
    this.decisions++;
    const asked = toQuestion(
      { ...record, 'user-peer': record.user_peer, 'holds-alias': record.holds_alias },
      record.time,
    );
    // No rule decided it, so no policy would change it.
    if (record.basis === 'gateway') return;
    // What the gateway left out gets no default.
    const question = { ...asked, callType: record.call && asked.callType, affiliated: record.affiliated };
    const verdict = this.#policy.decide(question);
    // The rules allowed what a quota refused, and only rules are replayed.
    const was = record.basis === 'limit' ? 'allow' : record.verdict;
    if (was === verdictWord(verdict.allowed)) return;
    const found = { question: describeQuestion(question), was, now: describeVerdict(verdict) };
    const key = Object.values(found).join('\n');
    const change = this.#changes.get(key) ?? {
      ...found,
      times: 0,
      first: new Date(record.time).toISOString(),
      traceId: record.trace_id,
    };
    change.times++;
    this.#changes.set(key, change);
  }
}
