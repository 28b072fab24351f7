/** What a peer can take, and needs, in floor control. With every default a packet is only tidied (see docs/reference/dialects.md). */
import { z } from 'zod';

/** A field's place in this list is its ID (TS 24.380 8.2.3). */
export const FLOOR_FIELD_KEYS = [
  'floor-priority',
  'duration',
  'reject-cause',
  'queue-info',
  'granted-party-id',
  'permission-to-request',
  'user-id',
  'queue-size',
  'sequence-number',
  'queued-user-id',
  'source',
  'track-info',
  'message-type',
  'floor-indicator',
  'ssrc',
  'granted-users',
  'ssrc-list',
  'functional-alias',
  'functional-aliases',
  'location',
  'locations',
  'queued-requests-purpose',
  'queued-users',
  'response-state',
  'media-flow-control',
  'revoke-request-user-id',
] as const;

const MESSAGE_KEYS = [
  'floor-request',
  'floor-granted',
  'floor-taken',
  'floor-deny',
  'floor-release',
  'floor-idle',
  'floor-revoke',
  'floor-revoke-request',
  'floor-queue-position-request',
  'floor-queue-position-info',
  'floor-ack',
  'unicast-media-flow-control',
  'queued-floor-requests',
  'floor-release-multi-talker',
] as const;

/** Floor Indicator bits A to I, in that order. */
export const INDICATOR_KEYS = [
  'normal',
  'broadcast',
  'system',
  'emergency',
  'imminent-peril',
  'queueing',
  'dual-floor',
  'temporary-group',
  'multi-talker',
] as const;

/** The fields for which the gateway can find a value. */
const FILLABLE_KEYS = [
  'floor-priority',
  'duration',
  'reject-cause',
  'queue-info',
  'granted-party-id',
  'permission-to-request',
  'sequence-number',
  'source',
  'ssrc',
] as const;

/** The optional fields of Connect and Disconnect. */
const CONNECT_KEYS = [
  'media-streams',
  'warning-text',
  'group-identity',
  'answer-state',
  'inviting-user',
  'reason-cause',
  'invited-user',
  'pck-i-message',
] as const;

const octet = z.int().min(0).max(255);
const u16 = z.int().min(0).max(65535);
const fields = z.array(z.union([z.enum(FLOOR_FIELD_KEYS), octet]));

const messageRules = z.strictObject({
  drop: z.boolean().default(false).describe('Never send this message'),
  allow: fields.optional().describe('The only fields that it may hold, by name or ID'),
  require: z.array(z.enum(FILLABLE_KEYS)).default([]).describe('Fields filled in where they are missing'),
  order: fields.default([]).describe('These fields come first, in this order'),
});

const causeMap = z
  .record(z.string(), u16)
  .superRefine((causes, context) => {
    for (const [from, to] of Object.entries(causes)) {
      const fault = (message: string): void => context.addIssue({ code: 'custom', path: [from], message });
      if (!/^(0|[1-9]\d*)$/.test(from) || Number(from) > 65535)
        fault('expected a cause from 0 to 65535 as the key');
      else if ((causes[to] ?? to) !== to) fault(`expected a cause that is not itself replaced, found ${to}`);
    }
  })
  .default({});

const indicator = z.strictObject({
  add: z
    .enum(['never', 'special-calls', 'always'])
    .default('never')
    .describe("When a missing Floor Indicator is made from the call's signalled type"),
  omitted: z
    .boolean()
    .default(false)
    .describe('This peer leaves it out even in special calls, so it is added to what the peer sends'),
  bits: z.array(z.enum(INDICATOR_KEYS)).optional().describe('The only bits that the peer can take'),
  'normal-bit': z
    .enum(['keep', 'exclusive', 'always'])
    .default('keep')
    .describe('Bit A: as it came, set only without B to E, or always set'),
});

const priority = z
  .strictObject({
    min: octet.default(0),
    max: octet.default(255),
    fit: z
      .enum(['clamp', 'scale'])
      .default('clamp')
      .describe("Cut priorities off at the ends, or map one peer's range onto the other's"),
  })
  .refine(({ min, max }) => min <= max, { error: 'expected min to be no more than max' });

export const floorDialectSchema = z.strictObject({
  translate: z.boolean().default(true).describe('With false, the peer gets packets as they were sent'),
  release: z
    .int()
    .min(13)
    .optional()
    .describe('Messages, fields and causes of later releases are kept from it'),
  'field-ids': z.enum(['current', 'legacy']).default('current').describe('Legacy IDs are 102 to 116'),
  'ssrc-field': z.enum(['tagged', 'bare']).default('tagged').describe('A bare SSRC has no ID or length'),
  'ssrc-list': z.enum(['one-spare', 'two-spares', 'no-length']).default('one-spare').describe('Its layout'),
  'unknown-fields': z.enum(['keep', 'drop']).default('keep'),
  'drop-fields': fields.default([]).describe('Fields removed from every floor message'),
  'drop-connect-fields': z
    .array(z.enum(CONNECT_KEYS))
    .default([])
    .describe('Left out of Connect and Disconnect'),
  messages: z.partialRecord(z.enum(MESSAGE_KEYS), messageRules).default({}),
  defaults: z
    .strictObject({ duration: u16.default(30), 'floor-priority': octet.default(0) })
    .prefault({})
    .describe('Values for fields that the gateway fills in'),
  'header-ssrc': z
    .enum(['sender', 'stable'])
    .default('sender')
    .describe("Without mc_floor_ssrc: each packet's own, or the first one for the whole call"),
  acks: z
    .strictObject({
      answers: z.boolean().default(true).describe('With false, the gateway sends Floor Ack for this peer'),
      'message-type-bit': z.enum(['clear', 'set']).default('clear').describe('The ack bit in Message Type'),
    })
    .prefault({}),
  priority: priority.prefault({}),
  causes: z
    .strictObject({
      deny: causeMap,
      revoke: causeMap,
      phrase: z.enum(['keep', 'drop']).default('keep'),
      'deny-phrase': z
        .string()
        .regex(/^[ -~]{1,64}$/, 'expected 1 to 64 printable ASCII characters')
        .optional()
        .describe("The phrase of every Floor Deny starts with this, before the sender's own"),
    })
    .prefault({}),
  indicator: indicator.prefault({}),
  queueing: z
    .enum(['keep', 'negotiated', 'never'])
    .default('keep')
    .describe('What decides bit F, and whether a queue position becomes Floor Deny'),
});

export type FloorDialect = z.output<typeof floorDialectSchema>;
export type FloorMessageKey = (typeof MESSAGE_KEYS)[number];
export type FloorFieldKey = (typeof FLOOR_FIELD_KEYS)[number];
export type FillableKey = (typeof FILLABLE_KEYS)[number];
export type ConnectFieldKey = (typeof CONNECT_KEYS)[number];
