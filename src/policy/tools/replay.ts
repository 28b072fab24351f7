/** Asks a policy the questions of an audit log, each at its own time, and gathers those that it answers differently. */
import { verdictWord } from '../../telemetry/audit/records.js';
import type { Policy } from '../question.js';
import type { RecordedDecision } from './recorded.js';
import { describeQuestion, describeVerdict } from './words.js';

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
  readonly #policy: Policy;
  readonly #changes = new Map<string, Change>();

  constructor(policy: Policy) {
    this.#policy = policy;
  }

  /** The commonest first. */
  get changes(): Change[] {
    return [...this.#changes.values()].sort((a, b) => b.times - a.times);
  }

  take({ question, ...record }: RecordedDecision): void {
    const verdict = this.#policy.decide(question);
    // The rules allowed what a quota refused, and only rules are replayed.
    const was = record.basis === 'limit' ? 'allow' : record.verdict;
    if (was === verdictWord(verdict.allowed)) return;
    const found = { question: describeQuestion(question), was, now: describeVerdict(verdict) };
    const key = Object.values(found).join('\n');
    const change = this.#changes.get(key) ?? {
      ...found,
      times: 0,
      first: new Date(question.at).toISOString(),
      traceId: record.traceId,
    };
    change.times++;
    this.#changes.set(key, change);
  }
}
