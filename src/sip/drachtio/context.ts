import type { LimitsConfig } from '../../config/sections/limits.js';
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Clock } from '../../runtime/clock.js';
import type { Role } from './binding.js';
import type { RequestContext, ServerRequest } from './server-request.js';

/** Whatever answers the requests of one dialog, early or confirmed. */
export interface DialogReceiver {
  receive(request: ServerRequest): void;
  /** The server has ended the dialog by itself, with a BYE that gave this Reason. */
  endedByServer(reason: string): void;
  /** The link has gone. With `quietly`, the engine is closing and no handler is told. */
  lose(quietly: boolean): void;
}

/** What the parts of one engine share. Each entry of a table puts itself in and takes itself out. */
export interface DrachtioContext extends RequestContext {
  readonly clock: Clock;
  /** A reload replaces these two. */
  timers: TimersConfig;
  limits: LimitsConfig;
  /** By `dialogKey`, as is `pendingDialogs`. */
  readonly dialogs: Map<string, DialogReceiver>;
  /** Dialogs that are being made or ended. */
  readonly pendingDialogs: Map<string, DialogReceiver>;
  /** Each ends a call that the server may have kept when the link went. They run once it is back. */
  readonly afterReconnect: (() => void)[];
  /** Whether a Record-Route may send the server to this host. */
  readonly mayReach: (host: string) => boolean;
}

/** The server tells dialogs apart by Call-ID and the caller's tag alone. `role` is ours. */
export function dialogKey(role: Role, callId: string, callerTag: string): string {
  return [role, callId, callerTag].join(' ');
}
