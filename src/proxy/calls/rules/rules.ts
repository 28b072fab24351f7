import type { Config } from '../../../config/schema.js';
import type { PolicySource, Verdict } from '../../../policy/question.js';
import type { Ask, AskOptions, Ruling } from '../../judge.js';
import type { Peers } from '../../peers.js';
import type { Device } from '../../users.js';

/** What one request, or one call under way, is judged by. Its decisions go to the audit log under its activity. */
export interface Rules {
  readonly config: Config;
  readonly peers: Peers;
  readonly policy: PolicySource;
  /** As the `Judge`'s methods of the same names. */
  ask(ask: Ask, options?: AskOptions): Ruling;
  review(ask: Ask): Ruling;
  peek(ask: Ask): Verdict;
  aliasesOf(user: string): readonly string[];
  refuse(ask: Omit<Ask, 'action'> & { readonly action: string }, cause: string): void;
  /** Whether the call would affiliate the device to the group. Throws a `Refusal` past the user's limit, N2. */
  affiliate(device: Device, group: string, clientId: string | undefined): boolean;
}
