/** What a row of the table in `procedures.ts` says of one kind of MESSAGE. */
import type { LimitsConfig } from '../../config/sections/limits.js';
import type { Bodies, OutgoingBodies } from '../../mcptt/bodies.js';
import type { DataInfo } from '../../mcptt/data/info.js';
import type { DataService } from '../../mcptt/data/services.js';
import type { McpttInfo } from '../../mcptt/info.js';
import type { WarningCode } from '../../mcptt/warnings.js';
import type { Action, Direction, Limits } from '../../policy/question.js';
import type { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import type { BoundUser } from '../users.js';
import type { Delivery } from './delivery.js';
import type { MessageParts } from './parts.js';

/** A MESSAGE that has been read. */
export interface Message {
  readonly inbound: Inbound;
  readonly bodies: Bodies;
  /** Empty if there is no mcptt-info part. For MCData, the parties that `data` names. */
  readonly info: McpttInfo;
  /** Present if the MESSAGE is MCData's. */
  readonly data?: DataInfo;
  /** `sent` by a user, through a client or a participating server; or `received` from a controlling server. */
  readonly direction: Direction;
  readonly limits: LimitsConfig;
}

/** Whom a MESSAGE names, besides the served user. Every URI is canonical. */
export interface Names {
  /** The user at the other end. */
  readonly other?: string;
  readonly group?: string;
  /** A third user, in `mcptt-called-party-id`, whom the recipient is to call. */
  readonly callee?: string;
  /** Each of these is judged too, in place of `other` or `group`. One refusal refuses the whole MESSAGE. */
  readonly further?: readonly Pick<Ask, 'other' | 'group'>[];
}

/** A MESSAGE on its way across, with all that the policy is told of it. */
export interface Crossing extends Message {
  readonly parts: MessageParts;
  readonly procedure: Procedure;
  readonly names: Names;
  readonly facts: Omit<Ask, 'action'>;
  /** Present for a MESSAGE that a user sent. */
  readonly sender?: BoundUser;
}

/** What the policy lets across. */
export interface Allowed {
  readonly bodies: OutgoingBodies;
  readonly limits: Limits;
  /** The gateway asserts its own identity to the user, in place of the sender's. */
  readonly anonymous?: boolean;
  /** The IDs of the user's clients that it is for. Default: those affiliated to its group, or else all. */
  readonly clients?: readonly string[];
  /** Runs once the outcome is known, with none if nothing could be sent. Gives bodies for the sender's response. */
  readonly settle?: (delivery: Delivery | undefined) => OutgoingBodies | undefined;
}

export interface Procedure {
  /** Shown in the console and in traces. */
  readonly name: string;
  /** Its `request-type`, or its `response-type` if it ends in `-response`. It is written on what is sent on. */
  readonly type?: string;
  /** For a procedure of MCData. Only these rows take a MESSAGE with an mcdata-info, and they take no other. */
  readonly service?: DataService;
  /** Default: the MESSAGE has `type`. The first row that recognises a MESSAGE takes it. */
  readonly recognises?: (message: Message) => boolean;
  /** Throws a `Refusal` if one is missing. `names.ts` has the usual ones. */
  readonly names: (message: Message) => Names;
  /**
   * Where a user's MESSAGE goes: to the controlling server of `group`, to the one for private calls with `other`, or
   * straight to the clients or the participating server of `other`. An ad hoc group may have no ID yet, and then goes
   * by whom it names.
   */
  readonly goesTo: 'group' | 'adhoc-group' | 'private-calls' | 'user';
  readonly action: Action | Readonly<Record<Direction, Action>>;
  /** For a refusal by the policy. */
  readonly warning: WarningCode;
  /** Pairs a request with its response, which crosses only for a request that was let through. */
  readonly exchange?: string;
  /** It must be acted on once, so only the first of a user's clients to take it gets it. Default: all do. */
  readonly once?: boolean;
  /** Its Resource-Priority crosses with it. */
  readonly urgent?: boolean;
  /** The media types of parts that `names` has read. Any other MCPTT part but a location is left out. */
  readonly carries?: readonly string[];
  /** For a procedure that needs more than `judgeUsually`. Throws a `Refusal`. */
  readonly judge?: (crossing: Crossing) => Allowed | Promise<Allowed>;
  /** Takes a controlling server's MESSAGE, where that is for several users at once. Throws a `Refusal`. */
  readonly fromServer?: (parts: MessageParts, message: Message) => Promise<void>;
}

export function isResponse({ type }: Procedure): boolean {
  return type?.endsWith('-response') === true;
}

export function actionOf({ action }: Procedure, direction: Direction): Action {
  return typeof action === 'string' ? action : action[direction];
}
