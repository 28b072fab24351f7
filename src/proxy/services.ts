import type { Config } from '../config/schema.js';
import type { Keyring } from '../mcptt/keys/keyring.js';
import type { PolicySource } from '../policy/question.js';
import type { Clock } from '../runtime/clock.js';
import type { Listeners } from '../store/listeners.js';
import type { Emit } from '../telemetry/events.js';
import type { Judge } from './judge.js';
import type { Peers } from './peers.js';

/** What every procedure works with. */
export interface Services {
  readonly config: Config;
  /** The host of the gateway's identity: the agent named in its warnings. */
  readonly host: string;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly peers: Peers;
  readonly policy: PolicySource;
  readonly judge: Judge;
  readonly keyring: Keyring;
  /** Called when a controlling server refuses a request because the user is not affiliated to the group. */
  readonly lostAffiliations: Listeners<[user: string, group: string]>;
}
