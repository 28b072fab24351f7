/** What the admin server is given, and what its routes share. */
import { setImmediate } from 'node:timers/promises';
import type {
  FastifyBaseLogger,
  FastifyInstance,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import type { Config } from '../config/schema.js';
import type { Inspector } from '../inspect/inspector.js';
import type { Keyring } from '../mcptt/keys/keyring.js';
import type { Explanation } from '../policy/evaluator.js';
import type { Question } from '../policy/question.js';
import type { Operations } from '../proxy/operations.js';
import type { Clock } from '../runtime/clock.js';
import type { OtherNodes } from '../store/other-nodes.js';
import type { Store } from '../store/store.js';
import type { EventBus } from '../telemetry/event-bus.js';

export interface Cluster {
  /** What people know this node by. */
  readonly name: string;
  readonly others: OtherNodes;
  readonly store: Pick<Store, 'node' | 'nodes'>;
}

export interface AdminParts {
  readonly config: Pick<Config, 'http' | 'directory'>;
  readonly clock: Clock;
  readonly bus: EventBus;
  readonly inspector: Inspector;
  /** Absent for a node that stands alone. */
  readonly cluster?: Cluster;
  readonly store: Pick<Store, 'users' | 'registrations' | 'holdings'>;
  readonly operations: Operations;
  readonly readiness: () => {
    readonly ready: boolean;
    readonly reasons: readonly string[];
    readonly degraded: readonly string[];
  };
  readonly metricsText: () => string | Promise<string>;
  readonly explain: (question: Question) => Explanation;
  readonly reload: () => Promise<{
    readonly revision: string;
    readonly faults: readonly string[];
    readonly changed: readonly string[];
    readonly restart: readonly string[];
  }>;
  /** It is not waited for. */
  readonly drain: () => void | Promise<void>;
  readonly keys: Pick<Keyring, 'list' | 'add' | 'remove'>;
}

export type Api = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** A route's `config`, for the many that only show what the gateway holds. */
export const FOR_VIEWERS = { role: 'viewer' } as const;

export class HttpError extends Error {
  override readonly name = 'HttpError';

  constructor(
    readonly statusCode: number,
    message: string,
  ) {
    super(message);
  }
}

export const listQuery = z.strictObject({
  q: z.string().max(500).default('').describe('Words that must all appear, in any case'),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
  offset: z.coerce.number().int().min(0).default(0),
});

/** A search gives way to calls this often. */
const ITEMS_A_TURN = 250;

/** The part of a list that a query asks for, and how many items match in all. */
export async function pageOf<T>(
  all: readonly T[],
  { q, limit, offset }: z.output<typeof listQuery>,
  textOf: (item: T) => string = (item) => JSON.stringify(Object.values(item as object)).toLowerCase(),
): Promise<{ total: number; items: T[] }> {
  const words = q.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return { total: all.length, items: all.slice(offset, offset + limit) };
  const found: T[] = [];
  for (const [index, item] of all.entries()) {
    if (index % ITEMS_A_TURN === ITEMS_A_TURN - 1) await setImmediate();
    const text = textOf(item);
    if (words.every((word) => text.includes(word))) found.push(item);
  }
  return { total: found.length, items: found.slice(offset, offset + limit) };
}
