/** The API's answers, for the OpenAPI document. The compiler holds each route to its shape. */
import { z } from 'zod';
import { SESSION_TYPES, URGENCIES } from '../policy/schema.js';

const text = z.string();
const maybeText = text.optional();
const time = z.number().describe('Milliseconds since the Unix epoch');
const side = z.enum(['client', 'server']);
const list = <T extends z.ZodType>(item: T): z.ZodReadonly<z.ZodArray<T>> => z.array(item).readonly();
const callType = z.object({
  session: z.enum(SESSION_TYPES),
  urgency: z.enum(URGENCIES),
  broadcast: z.boolean(),
});
const parties = { user: text, other: maybeText, group: maybeText };

export function page<T extends z.ZodType>(
  item: T,
): z.ZodObject<{ total: z.ZodNumber; items: z.ZodReadonly<z.ZodArray<T>> }> {
  return z.object({ total: z.number().describe('How many match'), items: list(item) });
}

export const fault = z.object({ message: text });
export const readiness = z.object({ ready: z.boolean(), reasons: list(text) });
export const reloaded = z.object({ revision: text, faults: list(text) });
export const session = z.object({
  activity: text,
  user: text,
  peer: text,
  dialect: text,
  since: time,
  call: maybeText,
});
export const affiliation = z.object({ user: text, client: text, group: text, status: text });

export const call = z.object({
  activity: text,
  traceId: text,
  origin: side,
  state: z.enum(['setting-up', 'established']),
  ...parties,
  callType,
  peer: text,
  since: time,
  session: maybeText,
});

export const peer = z.object({
  name: text,
  role: z.enum(['access', 'controlling', 'participating', 'both']),
  mode: z.enum(['enforce', 'watch']),
  interface: text,
  dialect: text,
  addresses: list(z.object({ address: text, up: z.boolean() })),
});

const shadow = z.object({ allowed: z.boolean(), rules: list(text), revision: text });
const verdict = shadow.extend({ basis: text, shadow: shadow.optional() });

export const decision = verdict.extend({
  at: time,
  activity: maybeText,
  action: text,
  ...parties,
  peer: maybeText,
  callType: callType.optional(),
  limit: maybeText,
});

export const explanation = z.object({
  question: z.object({
    action: text,
    ...parties,
    peer: maybeText,
    callType: callType.optional(),
    affiliated: z.boolean().optional(),
    at: time,
  }),
  verdict,
  rules: list(
    z.object({
      name: text,
      effect: z.enum(['allow', 'deny']),
      shadow: z.boolean(),
      matched: z.boolean(),
      failed: list(z.object({ condition: text, expected: text, found: text })),
    }),
  ),
});

const departure = z.object({ code: text, side, peer: text, detail: text, clause: text, remedy: maybeText });
export const finding = departure.extend({ at: time, activity: text });
export const drop = z.object({
  at: time,
  plane: text,
  reason: text,
  detail: maybeText,
  activity: maybeText,
  count: z.number().optional(),
});

const summary = z.object({
  id: text,
  kind: z.enum(['call', 'session', 'request']),
  procedure: text,
  origin: side,
  state: text,
  traceId: maybeText,
  ...parties,
  user: maybeText,
  displayName: maybeText,
  callType: callType.optional(),
  session: maybeText,
  legs: list(z.object({ side, peer: text, dialect: maybeText, callId: text })),
  startedAt: time,
  establishedAt: time.optional(),
  endedAt: time.optional(),
  cause: maybeText,
  status: z.number().optional(),
  warning: z.number().optional(),
  refusal: maybeText.describe('What policy refused, and by which rule'),
});

export const activity = summary.extend({
  findingCount: z.number().optional().describe('Absent until the activity has been examined'),
});

export const view = summary.extend({
  lanes: list(z.object({ id: text, title: text, detail: text })),
  rungs: list(
    z.object({
      at: time,
      plane: z.enum(['sip', 'floor', 'note']),
      key: maybeText,
      side: side.optional(),
      direction: z.enum(['in', 'out']).optional(),
      label: text,
      detail: text,
      tookMs: z.number().optional().describe('Since the message that this one answers'),
    }),
  ),
  turns: list(
    z.object({
      who: text,
      from: time,
      until: time.optional(),
      end: maybeText,
      accessMs: z.number().optional(),
    }),
  ),
  findings: list(departure.extend({ rung: text, count: z.number() })),
});

const copy = z.object({ label: text, route: text, raw: text }).optional();

export const comparison = z.object({
  arrived: copy,
  sent: copy,
  sections: list(
    z.object({
      title: text,
      rows: list(z.object({ name: text, arrived: maybeText, sent: maybeText, change: maybeText })),
    }),
  ),
  translations: list(z.object({ what: text, from: maybeText, to: maybeText, dialect: text, entry: text })),
});
