/** What a policy file may hold. Keys are spelt as in the file. */
import { z } from 'zod';
import { oneOrMore } from '../config/values.js';
import { DATA_CONTENTS } from '../mcptt/data/binary.js';
import { hostPattern } from './hosts.js';
import { SESSION_TYPES } from '../mcptt/call.js';
import { identity, identityPattern } from './identities.js';
import { ACTIONS, DIRECTIONS } from './question.js';
import { timeWindowSchema } from './time-window.js';

export const URGENCIES = ['normal', 'imminent-peril', 'emergency'] as const;

/** An accent is one character or two, depending on the editor. */
const label = z.string().trim().normalize().min(1).max(200);
const labels = z.union([label.transform((one) => [one]), z.array(label)]);
const count = z.int().min(1);

export const userSchema = z.strictObject({
  name: z.string().optional().describe('For the reader only'),
  sip: oneOrMore(identity).optional().describe('Public user identities bound to this user without a token'),
  agency: label.optional().describe('The agency that the user belongs to'),
  roles: labels.optional().describe('Any labels that rules can ask for'),
  'answer-mode': z.enum(['automatic', 'manual']).optional().describe('How the user answers calls'),
  'max-affiliations': count.optional().describe('How many groups the user may be affiliated to at once'),
  'implicit-affiliations': oneOrMore(identity)
    .optional()
    .describe('Groups that each client is affiliated to once it is authorised'),
});

const groupSchema = z.strictObject({
  name: z.string().optional().describe('For the reader only'),
  tags: labels.optional().describe('Any labels that rules can ask for'),
});

/** A condition with no keys would match everything, which is rarely what its writer meant. */
function withSomeKey<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape).refine((value) => Object.keys(value).length > 0, {
    error: `expected at least one of ${Object.keys(shape).join(', ')}`,
    when: ({ issues }) => issues.length === 0,
  });
}

const ids = oneOrMore(identityPattern);
const id = ids.optional().describe('URIs, in which * stands for any text');
const listed = z.boolean().optional().describe('Whether the policy lists it');
const justIds = ids.transform((patterns) => ({ id: patterns }));

const userTraits = {
  id,
  agency: oneOrMore(label).optional().describe('Any of these agencies'),
  roles: oneOrMore(label).optional().describe('Any of these roles'),
  listed,
};
const groupTraits = { id, tags: oneOrMore(label).optional().describe('Any of these tags'), listed };

/** What a user or a group must be. Every key must hold, and any one value satisfies a key. */
export interface Selector {
  readonly id?: readonly string[];
  readonly agency?: readonly string[];
  readonly roles?: readonly string[];
  readonly tags?: readonly string[];
  readonly listed?: boolean;
  readonly not?: Selector;
}

function selector(traits: typeof userTraits | typeof groupTraits): z.ZodType<Selector> {
  const not = z
    .union([withSomeKey(traits), justIds])
    .optional()
    .describe('Leaves out those that match this');
  return z.union([withSomeKey({ ...traits, not }), justIds]);
}

export const limitsSchema = z.strictObject({
  'max-floor-priority': z
    .int()
    .min(0)
    .max(255)
    .optional()
    .describe('The highest floor priority that crosses'),
  'listen-only': z.boolean().optional().describe('The user may hear the call but not talk'),
  'hide-talker': z.boolean().optional().describe("Hide the talker's identity"),
  'strip-location': z.boolean().optional().describe('Remove location from what crosses'),
  'no-silent-initiation': z.boolean().optional().describe('A remote initiation must notify the remote user'),
  'location-precision': count
    .optional()
    .describe('Round a requested position to squares of this many metres'),
  'max-data-bytes': count.optional().describe('The most content that an MCData message may hold'),
  'max-file-bytes': count.optional().describe('The largest size that a file link may declare'),
  'data-content': oneOrMore(z.enum(DATA_CONTENTS))
    .optional()
    .describe('The only kinds of content that MCData may hold'),
  'file-hosts': oneOrMore(hostPattern).optional().describe('The only hosts that a file link may name'),
  'calls-at-once': count.optional().describe('Calls that each user may have at once under this rule'),
  'requests-a-minute': count.optional().describe('Requests that each user may make a minute under this rule'),
});

const ruleSchema = z
  .strictObject({
    name: label.describe('Unique. It appears in the audit log'),
    description: z.string().optional().describe('For the reader only'),
    effect: z.enum(['allow', 'deny']).describe('A deny outranks any allow'),
    shadow: z.boolean().optional().describe('Record what this rule would change, without enforcing it'),
    actions: oneOrMore(z.enum(ACTIONS))
      .optional()
      .describe('Default: the basic actions in an allow, and every action in a deny'),
    user: selector(userTraits).optional().describe('The user whom this gateway serves'),
    other: selector(userTraits).optional().describe('The other party'),
    group: selector(groupTraits).optional().describe('The group'),
    peer: oneOrMore(label)
      .optional()
      .describe('The controlling or the participating peer, by its name in the configuration'),
    direction: z
      .enum(DIRECTIONS)
      .optional()
      .describe('Whether the request comes from the user, or goes to them'),
    alias: ids.optional().describe('The functional alias that is activated, asked about or called'),
    'holds-alias': ids.optional().describe('The user holds one of these functional aliases'),
    call: withSomeKey({
      type: oneOrMore(z.enum(SESSION_TYPES)).optional(),
      urgency: oneOrMore(z.enum(URGENCIES)).optional(),
      broadcast: z.boolean().optional(),
    })
      .optional()
      .describe('The kind of call'),
    affiliated: z.boolean().optional().describe('Whether the user is affiliated to the group'),
    time: timeWindowSchema.optional().describe('When the rule applies'),
    limits: limitsSchema.optional().describe('Conditions on an allow. The strictest of each holds'),
  })
  .refine((rule) => rule.effect === 'allow' || rule.limits === undefined, {
    path: ['limits'],
    error: 'only an allow can have limits',
  })
  // On any other action it would seem to coarsen a position that in fact crosses exactly.
  .refine(
    ({ limits, actions }) =>
      limits?.['location-precision'] === undefined || String(actions) === 'request-location',
    {
      path: ['limits', 'location-precision'],
      error:
        'only a rule whose one action is request-location can have this; for calls and alerts use strip-location',
    },
  );

const settingsSchema = z.strictObject({
  'emergency-override': z
    .boolean()
    .optional()
    .describe('Let an emergency through when no rule allows or denies it. Default: false'),
  'end-forbidden-calls': z
    .boolean()
    .optional()
    .describe('End calls that a new policy, or a window that closes, forbids. Default: false'),
});

export const policyFileSchema = z.strictObject({
  version: z.literal(1),
  include: z
    .string()
    .min(1)
    .optional()
    .describe('A further policy file, or a folder of them, relative to this file. Write it near the top'),
  settings: settingsSchema.nullish(),
  // The keys are made canonical later, where two spellings of one URI can be reported.
  users: z.record(z.string(), userSchema.nullable()).nullish().describe('Users, by MCPTT ID'),
  groups: z.record(z.string(), groupSchema.nullable()).nullish().describe('Groups, by MCPTT group ID'),
  rules: z.array(ruleSchema).nullish().describe('Their order does not matter'),
});

export type PolicyFile = z.output<typeof policyFileSchema>;
export type Settings = z.output<typeof settingsSchema>;
export type Rule = z.output<typeof ruleSchema>;
