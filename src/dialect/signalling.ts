/** How SIP, SDP and XML are written for one vendor. The defaults are the `standard` dialect. */
import { z } from 'zod';
import { DIGEST_ALGORITHMS } from '../config/sections/authorisation.js';

/** The engine owns these, or the procedures and policy rest on them. Compact forms are refused as well. */
const FIXED_HEADER =
  /^(.|via|from|to|call-id|cseq|max-forwards|(record-)?route|contact|content-.*|require|rseq|rack|session-expires|min-se|(proxy-)?authorization|(proxy|www)-authenticate|p-asserted-identity|p-preferred-identity|refer-to|target-dialog|replaces|event|expires|subscription-state|sip-etag|sip-if-match)$/i;

/** Policy judges these. A rule on one could change who calls whom, or turn an emergency into a normal call. */
const FIXED_ELEMENT =
  /^(mcpttinfo|mcptt-params|anyext|encrypteddata|mcptt-access-token|session-type|mcptt-request-uri|mcptt-calling-user-id|mcptt-called-party-id|mcptt-calling-group-id|associated-group-id|originated-by|functional-alias-uri|emergency-ind|imminentperil-ind|broadcast-ind|request-type|response-type|notify-remote-user|ric-commencement-mode)$/i;
/** Policy judges these too, but there is no harm in leaving them out. */
const DROP_ONLY_ELEMENT = /^(alert-ind|mcptt-client-id)$/i;
const DROP_ONLY_HEADER = /^priv-answer-mode$/i;
const BOOLEAN_ELEMENT = /^(alert-ind-rcvd|emergency-ind-rcvd)$/;

const rule = {
  action: z
    .enum(['add', 'drop', 'replace'])
    .describe('add: where there is none. drop and replace: where there is one'),
  value: z
    .union([z.string(), z.number(), z.boolean()])
    .transform(String)
    .refine((text) => !/\p{Cc}/u.test(text), 'expected text on one line')
    .optional()
    .describe('The new value, for add and replace'),
  'if-value': z
    .union([z.string(), z.number(), z.boolean()])
    .transform(String)
    .optional()
    .describe('For drop and replace: only where the value is this, in any case'),
  methods: z
    .array(z.string().toUpperCase())
    .optional()
    .describe('Only these methods and their responses. Default: all'),
  in: z.enum(['requests', 'responses']).optional().describe('Default: both'),
};

export type Rule = z.output<z.ZodObject<typeof rule>>;

function checkRule(given: Rule, dropOnly: boolean, context: z.RefinementCtx): void {
  const fault = (key: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message });
  if (dropOnly && given.action !== 'drop') fault('action', 'expected drop: policy judges this value');
  if (given.action === 'drop' && given.value !== undefined) fault('value', 'expected no value with drop');
  if (given.action !== 'drop' && given.value === undefined) fault('action', 'expected a value as well');
  if (given.action === 'add' && given['if-value'] !== undefined) fault('if-value', 'expected none with add');
}

const headerRule = z
  .strictObject({
    header: z
      .string()
      .regex(/^[\w.!%*+`'~-]+$/, 'expected a header name')
      .refine(
        (name) => !FIXED_HEADER.test(name),
        'expected the full name of a header that a dialect may change',
      ),
    ...rule,
  })
  .superRefine((given, context) => checkRule(given, DROP_ONLY_HEADER.test(given.header), context));

const elementRule = z
  .strictObject({
    element: z
      .string()
      .regex(/^[a-z_][\w.-]*$/i, 'expected an element name, without a prefix')
      .refine((name) => !FIXED_ELEMENT.test(name), 'expected an element that policy does not judge'),
    ...rule,
  })
  .superRefine((given, context) => {
    checkRule(given, DROP_ONLY_ELEMENT.test(given.element), context);
    if (BOOLEAN_ELEMENT.test(given.element) && !/^(true|false)$/.test(given.value ?? 'true')) {
      context.addIssue({ code: 'custom', path: ['value'], message: 'expected true or false' });
    }
    if (given.element.toLowerCase() === 'alert-ind' && given['if-value'] !== 'false') {
      const message = 'expected if-value: false, so that no alert is lost';
      context.addIssue({ code: 'custom', path: ['element'], message });
    }
  });

const sdp = z.strictObject({
  separator: z.enum([';', ':', '; ']).default(';').describe('Between the parameters of a=fmtp:MCPTT'),
  queueing: z.enum(['mc_queueing', 'mc_queing', 'mc_queuing']).default('mc_queueing'),
  protocol: z.enum(['udp', 'UDP']).default('udp').describe('In the floor control m= line'),
  format: z.enum(['MCPTT', 'mcptt']).default('MCPTT').describe('In the floor control m= and a=fmtp lines'),
  'max-priority': z
    .int()
    .min(1)
    .max(255)
    .default(255)
    .describe('A higher mc_priority is written as this: 9 for a party that reads one digit'),
  omit: z
    .array(z.string().toLowerCase())
    .default([])
    .describe('Parameters that are left out, by their standard names'),
  'unknown-parameters': z.enum(['keep', 'drop']).default('keep'),
  'floor-ssrc': z
    .enum(['relayed', 'always'])
    .default('relayed')
    .describe('Whether an offer has mc_floor_ssrc only if the other leg asked for it, or always'),
  'single-format': z.boolean().default(false).describe('Whether speech has one payload type and no other'),
  'echo-priority': z
    .boolean()
    .default(false)
    .describe("Whether an answer repeats the offer's mc_priority, even 0"),
});

/** The identities of an invitation for which the gateway can find a value. */
const FILLABLE_ELEMENTS = ['mcptt-calling-user-id', 'mcptt-called-party-id'] as const;

const xml = z.strictObject({
  wrappers: z
    .boolean()
    .default(true)
    .describe('Whether values are in mcpttURI, mcpttString and mcpttBoolean'),
  namespace: z.boolean().default(true).describe('Whether mcptt-info declares its namespace'),
  'session-types': z
    .enum(['all', 'basic'])
    .default('all')
    .describe(
      'With basic, a first-to-answer call is shown to a client as private, and an ad hoc call as prearranged',
    ),
  require: z
    .array(z.enum(FILLABLE_ELEMENTS))
    .default([])
    .describe('Elements filled in where the mcptt-info of an invitation lacks them'),
});

const multipart = z.strictObject({
  'quote-boundary': z.boolean().default(false),
  always: z.boolean().default(false).describe('Whether a single XML part is sent as multipart too'),
  'part-lengths': z.boolean().default(false).describe('Whether each part has a Content-Length'),
  'type-parameters': z
    .boolean()
    .default(true)
    .describe("Whether a relayed part's Content-Type keeps its parameters and its case"),
  'blank-lines': z.boolean().default(true).describe('Whether an XML or text part may hold a blank line'),
  'unknown-parts': z.enum(['keep', 'drop']).default('keep'),
});

const protection = z.strictObject({
  canonicalisation: z.enum(['inclusive', 'exclusive']).default('inclusive').describe('Of SignedInfo'),
  reference: z
    .enum(['cid', 'bare'])
    .default('cid')
    .describe("Whether a signature's Reference starts with cid:"),
});

export const signallingDialectSchema = z.strictObject({
  'asserted-identity': z
    .enum(['user', 'function'])
    .default('user')
    .describe("P-Asserted-Identity toward a server: the caller's public identity, or the gateway's own"),
  refusals: z
    .enum(['gateway', 'participating'])
    .default('gateway')
    .describe(
      "Between two servers, the policy's refusals carry warning 179 or 180, or a participating function's codes",
    ),
  'short-expires': z
    .enum(['refuse', 'accept'])
    .default('refuse')
    .describe(
      'What an affiliation Expires other than 0 and 4294967295 gets: 423, or the time that it asks for',
    ),
  expires: z.int().min(60).max(0xffffffff).default(0xffffffff).describe('The Expires that is asked for'),
  'pre-established': z.boolean().default(true).describe('Whether the party may use pre-established sessions'),
  'reliable-provisionals': z
    .boolean()
    .default(true)
    .describe('Whether a 183 is sent reliably to a party that supports 100rel'),
  'exact-modes': z
    .boolean()
    .default(false)
    .describe('Whether Answer-Mode, Priv-Answer-Mode and Resource-Priority get exact case and no parameters'),
  'digest-algorithms': z
    .array(z.enum(DIGEST_ALGORITHMS))
    .min(1)
    .optional()
    .describe(
      'The only digest challenges that it gets, in this order, if the configuration allows any of them',
    ),
  sdp: sdp.prefault({}),
  xml: xml.prefault({}),
  multipart: multipart.prefault({}),
  protection: protection.prefault({}),
  headers: z.array(headerRule).default([]).describe('Rules for SIP headers, applied in order'),
  info: z.array(elementRule).default([]).describe('Rules for elements of mcptt-info, applied in order'),
});

export type SignallingDialect = z.output<typeof signallingDialectSchema>;

/** What a party needs of the terms of offers and answers, beyond how they are spelt. */
export type SdpNeeds = Pick<SignallingDialect['sdp'], 'floor-ssrc' | 'single-format' | 'echo-priority'>;

/** Gives `undefined` for a party with no such need, so that its legs store nothing. */
export function sdpNeedsOf({ sdp }: SignallingDialect): SdpNeeds | undefined {
  const { 'floor-ssrc': ssrc, 'single-format': single, 'echo-priority': echo } = sdp;
  if (ssrc === 'relayed' && !single && !echo) return undefined;
  return { 'floor-ssrc': ssrc, 'single-format': single, 'echo-priority': echo };
}

export type FillableElement = (typeof FILLABLE_ELEMENTS)[number];

export const STANDARD_SIGNALLING: SignallingDialect = signallingDialectSchema.parse({});
