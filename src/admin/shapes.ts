/** The API's answers, for the OpenAPI document. The compiler holds each route to its shape. */
import { z } from 'zod';
import { SESSION_TYPES } from '../mcptt/call.js';
import { URGENCIES } from '../policy/schema.js';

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

const node = maybeText.describe('In a cluster, the node that it is on');
const count = z.number();
const endpoint = z.object({ address: text, port: z.number() });
const health = z.enum(['up', 'down', 'unknown']);

export const fault = z.object({ message: text });
export const readiness = z.object({
  ready: z.boolean(),
  reasons: list(text),
  degraded: list(text).describe('What is not working, although calls can be carried'),
});
export const reloaded = z.object({
  revision: text,
  faults: list(text),
  changed: list(text).describe('The keys of the configuration that took effect'),
  restart: list(text).describe('The keys that take effect only at a restart'),
});
export const session = z.object({
  activity: text,
  user: text,
  peer: text,
  dialect: text,
  since: time,
  call: maybeText,
  node,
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
  node,
});

const accessFigures = z
  .object({
    count,
    withinTarget: count.describe('How many took at most 300 ms (access) or 1 s (end to end)'),
    medianMs: z.number(),
    p95Ms: z.number(),
    gatewayP95Ms: z.number().describe('Of the part that was spent inside the gateway'),
  })
  .optional();

export const peer = z.object({
  name: text,
  role: z.enum(['access', 'controlling', 'participating', 'both']),
  mode: z.enum(['enforce', 'watch']),
  interface: text,
  dialect: text,
  state: health.describe('Up if any of its addresses is, and down if all are'),
  detail: text.describe('The evidence for the state'),
  addresses: list(
    z.object({ address: text, up: z.boolean(), state: health, detail: text, since: time.optional() }),
  ),
  access: z
    .object({ access: accessFigures, endToEnd: accessFigures })
    .optional()
    .describe('TS 22.179 KPI 1 and 2 over the last 15 minutes'),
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
  cause: maybeText.describe('Why, where no rule decided'),
  watched: z.boolean().optional().describe('Policy refused it, and watch mode let it through'),
  affiliated: z.boolean().optional(),
  userPeer: maybeText,
  direction: maybeText,
  alias: maybeText,
  heldAliases: list(text).optional(),
  node,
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

const departure = z.object({
  code: text,
  side,
  peer: text,
  detail: text,
  clause: text,
  remedy: maybeText.describe('A dialect entry, as YAML'),
  advice: maybeText.describe('What to check or change'),
});
export const finding = departure.extend({ at: time, activity: text, node });
export const drop = z.object({
  at: time,
  plane: text,
  reason: text,
  detail: maybeText,
  activity: maybeText,
  count: z.number().optional(),
  node,
});

export const problem = z.object({
  side: z.enum(['client', 'server', 'gateway']).describe('Where to look'),
  party: text.describe("The peer's name, or in a capture its address"),
  code: text.describe("One of a fixed few: a finding's code, or a kind of failure"),
  text,
  advice: maybeText,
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
  legs: list(z.object({ side, peer: text, role: maybeText, dialect: maybeText, callId: text })),
  startedAt: time,
  establishedAt: time.optional(),
  endedAt: time.optional(),
  cause: maybeText,
  status: z.number().optional(),
  warning: z.number().optional(),
  refusal: maybeText.describe('What policy refused, and by which rule'),
  question: z
    .object({
      action: text,
      ...parties,
      peer: maybeText,
      call: z.object({ type: text, urgency: text, broadcast: z.boolean() }).optional(),
      affiliated: z.boolean().optional(),
      direction: maybeText,
      alias: maybeText,
      'user-peer': maybeText,
      'holds-alias': list(text).optional(),
    })
    .optional()
    .describe('What policy was asked when it refused, as the body for /api/explain'),
  watched: z.boolean().optional().describe('Policy refused it, and watch mode let it through'),
  problem: problem.optional().describe('The worst thing that went wrong, even in a completed call'),
  topic: maybeText.describe('What its first request is about, such as functional-alias'),
  icid: maybeText.describe('From P-Charging-Vector'),
  otherIcid: maybeText.describe("The other leg's, where they differ"),
  addresses: list(text).describe("Those of its parties' signalling, floor control and speech"),
  access: z
    .object({
      accessMs: z.number().optional().describe('KPI 1: the longest from Floor Request to Floor Granted'),
      accessGatewayMs: z.number().optional(),
      endToEndMs: z.number().optional().describe("KPI 2: from the call's request to permission to speak"),
      endToEndGatewayMs: z.number().optional(),
    })
    .optional(),
});

export const activity = summary.extend({
  findingCount: z.number().optional().describe('Absent until the activity has been examined'),
  findingCodes: list(text).optional(),
  node,
});

const missingNodes = list(text).optional().describe('Nodes of the cluster that did not answer');

export const activityPage = page(activity).extend({
  more: z.boolean().optional().describe('More match than total says: counting stops at 10,000'),
  missingNodes,
});

const legSpeech = z
  .object({
    peer: text,
    local: endpoint,
    signalled: endpoint.optional().describe("Where the party's SDP says that it receives speech"),
    latched: endpoint.optional().describe('Where its packets showed it to be'),
    received: count,
    lost: count.optional(),
    jitterMs: z.number().optional(),
    payloadTypes: list(z.number()),
    sent: count,
    drops: list(
      z.object({ reason: text, count, source: endpoint.optional(), expected: endpoint.optional() }),
    ),
  })
  .optional();

export const view = summary.extend({
  watchedUntil: time.describe('A message that is not among the rungs had not come by this time'),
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
      failed: z.boolean(),
      repeat: z.boolean().optional(),
      findings: z.number().optional(),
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
      gatewayMs: z.number().optional().describe('The part of accessMs that was spent inside the gateway'),
      silent: z.boolean().optional().describe('The talker held the floor and was not heard'),
      speech: z
        .object({
          packets: count,
          relayed: count,
          spans: list(z.object({ from: time, until: time })).describe('When speech was crossing'),
          lost: count.optional(),
          jitterMs: z.number().optional(),
          source: endpoint.optional(),
        })
        .optional(),
    }),
  ),
  speech: z.object({ client: legSpeech, server: legSpeech }).optional(),
  findings: list(
    departure.extend({
      rung: text,
      count: z.number(),
      harmful: z.boolean().optional().describe('A user would have noticed'),
    }),
  ),
});

const column = list(z.number().nullable());

export const overview = z.object({
  alarms: list(
    problem.extend({ severity: z.enum(['critical', 'warning']), since: time.optional(), node }),
  ).describe('What is wrong now, the worst first'),
  problems: list(activity).describe('The latest activities that went wrong'),
  policy: z.object({ revision: text, faults: list(text), at: time }).optional(),
  nodes: list(text),
  missingNodes,
  series: z.object({
    stepMs: z.number(),
    times: list(time).describe('The start of each step. Every other list has a value for each'),
    calls: column.describe('Calls that began'),
    activeCalls: column,
    failures: z.record(text, column).describe('Calls that went wrong, by the code of their problem'),
    accessMs: column.describe('KPI 1, 95th percentile'),
    endToEndMs: column.describe('KPI 2, 95th percentile'),
    gatewayMs: column.describe("The gateway's own share of either, 95th percentile"),
    portsInUse: column,
    portsTotal: column,
    peers: z.record(text, column).describe('For each peer: 1 up, 0 down, null unknown'),
  }),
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
