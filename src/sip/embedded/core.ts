import type { InterfaceConfig } from '../../config/sections/interfaces.js';
import type { LimitsConfig } from '../../config/sections/limits.js';
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Clock } from '../../runtime/clock.js';
import type { EngineHandlers } from '../engine.js';
import type { ClientTransaction } from './client-transaction.js';
import type { ExpiringMap } from './expiring-map.js';
import type { FinishedInvite } from './finished-invite.js';
import type { NatDetector } from './nat-detector.js';
import type { ServerTransaction } from './server-transaction.js';
import type { Transports } from './transport/transports.js';

/** Whatever answers the requests that carry one of our tags. */
export interface TagOwner {
  readonly callId: string;
  /** False if the request's From tag is not of this dialog. */
  knows(remoteTag: string): boolean;
  receive(transaction: ServerTransaction): void;
  /** The engine is closing: free every timer and send nothing. */
  dispose(): void;
}

/** What the parts of one engine share. Each entry of a table puts itself in and takes itself out. */
export interface Core {
  readonly clock: Clock;
  /** A reload replaces these two. */
  timers: TimersConfig;
  limits: LimitsConfig;
  readonly contact: InterfaceConfig['contact'];
  readonly handlers: EngineHandlers;
  readonly transports: Transports;
  readonly nat: NatDetector;
  readonly serverTransactions: Map<string, ServerTransaction>;
  readonly clientTransactions: Map<string, ClientTransaction>;
  /** What is kept of finished transactions for 64 × T1, to deal with retransmissions. */
  readonly answered: ExpiringMap<string>;
  readonly finishedInvites: ExpiringMap<FinishedInvite>;
  /** By our tag. */
  readonly dialogs: Map<string, TagOwner>;
  /** Dialogs that are being made or ended, by our tag. */
  readonly transients: Map<string, TagOwner>;
  /** Refusals of INVITEs that are being repeated until their ACK. */
  unacknowledged: number;
}
