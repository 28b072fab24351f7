import type { Config } from '../../../config/schema.js';
import type { RelayStats } from '../../../floor-relay/relay.js';
import type { IceCredentials } from '../../../mcptt/media-description.js';
import type { PolicySource } from '../../../policy/question.js';
import type { Peers } from '../../peers.js';
import type { Affiliations, Users } from '../../users.js';
import type { Action } from '../data/actions.js';
import type { Board } from '../data/board.js';
import type { Input } from '../data/inputs.js';
import type { Destination } from '../data/requests.js';
import type { Rules } from '../rules/rules.js';

/** What a step may ask of the rest of the gateway. Every answer comes at once. */
export interface World {
  readonly config: Config;
  readonly peers: Peers;
  readonly policy: PolicySource;
  readonly users: Pick<Users, 'device' | 'presentUser'>;
  readonly affiliations: Pick<Affiliations, 'clientsIn'>;
  /** `id` is that of a waiting request, or of a call. */
  rules(id: string): Rules;
  /** Where the user can be called, the latest authorised first. */
  destinations(user: string): Destination[];
  ports(): Pick<RelayStats, 'portsInUse' | 'portsTotal'>;
  /** As `Clock.elapsed`. */
  elapsed(): number;
  /** A name that nothing else has. Those of calls and sessions cannot be guessed. */
  mint(kind: 'call' | 'session' | 'leg'): string;
  newIceCredentials(): IceCredentials;
}

/** One step in progress. */
export interface Turn {
  readonly board: Board;
  readonly world: World;
  /** Adds to the step's actions. */
  act(action: Action): void;
  /** Adds an input that the same step handles next. */
  follow(input: Input): void;
}
