/** Reads back the questions in audit logs. */
import { open } from 'node:fs/promises';
import { z } from 'zod';
import type { Fault } from '../../config/faults.js';
import { check, formatPath } from '../../config/schema-issues.js';
import { unreadable } from '../../config/text-file.js';
import { AUDIT_VERSION } from '../../telemetry/audit/records.js';
import type { Question } from '../question.js';
import { instant } from '../time-window.js';
import { questionSchema, toQuestion } from '../typed-question.js';

const headingSchema = z.object({
  version: z.literal(AUDIT_VERSION),
  type: z.string(),
  lost: z.int().optional(),
  basis: z.unknown().optional(),
  clipped: z.boolean().optional(),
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
  watched: z.boolean().optional(),
  basis: z.string(),
  trace_id: z.string().optional(),
});

export type RecordedDecision = Pick<z.output<typeof decisionSchema>, 'verdict' | 'watched' | 'basis'> & {
  readonly question: Question;
  readonly traceId: string | undefined;
};

export class AuditReader {
  readonly faults: Fault[] = [];
  decisions = 0;
  /** Decisions that the gateway could not record. */
  lost = 0;
  readonly #visit: (decision: RecordedDecision) => void;

  /** `visit` is given each decision that a policy made. */
  constructor(visit: (decision: RecordedDecision) => void) {
    this.#visit = visit;
  }

  /** A line that cannot be read is a fault, and the rest are still read. */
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
    if (!heading.issues) {
      const { type, lost = 0, basis, clipped } = heading.value;
      this.lost += lost;
      // No rule decides what the gateway refuses of itself, and a clipped record no longer holds its question.
      if (type !== 'decision' || basis === 'gateway' || clipped === true) return undefined;
    }
    const record = heading.issues ? heading : check(decisionSchema, data);
    if (record.issues) {
      return record.issues
        .map(({ path, message }) => `${formatPath(path) || 'the record'}: ${message}`)
        .join('; ');
    }
    const { call, affiliated, user_peer, holds_alias, time, verdict, watched, basis, trace_id } =
      record.value;
    const asked = toQuestion({ ...record.value, 'user-peer': user_peer, 'holds-alias': holds_alias }, time);
    // What the gateway left out gets no default.
    const question = { ...asked, callType: call && asked.callType, affiliated };
    this.decisions++;
    this.#visit({ question, verdict, watched, basis, traceId: trace_id });
    return undefined;
  }
}
