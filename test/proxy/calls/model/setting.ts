/** The users, devices, groups and policies of the model. What each policy means is stated twice: as rules, and as facts. */
import { configSchema } from '../../../../src/config/schema.js';
import { loadDialects } from '../../../../src/dialect/load.js';
import { policyOf } from '../../../policy/support.js';

export const USERS = ['sip:alice@metro.example.org', 'sip:bob@metro.example.org'];
export const GROUPS = ['sip:a@county.example.org', 'sip:b@county.example.org'];
export const CLOSED_GROUP = 'sip:closed@county.example.org';
export const FOREIGN_GROUP = 'sip:a@elsewhere.example.org';
export const RADIOS = [0, 1, 2, 3].map((index) => `sip:radio-${index}@ims.metro.example.org`);
export const DIALECTS = await loadDialects();

const peer = { interface: 'all', sources: ['127.0.0.1'], address: 'udp://127.0.0.1:5070', probe: '0s' };
export const CONFIG = {
  ...configSchema.parse({
    version: 1,
    identity: 'sip:mcptt@metro.example.org',
    interfaces: { all: { listen: ['udp://127.0.0.1:0'] } },
    media: { address: '127.0.0.1', ports: '20000-29999' },
    policy: 'unused.yaml',
    limits: { 'sessions-per-user': 3, 'calls-per-user': 2 },
    peers: {
      ims: { ...peer, role: 'access', authentication: 'asserted', serves: ['sip:*@metro.example.org'] },
      county: {
        ...peer,
        role: 'controlling',
        identity: 'sip:mcptt@county.example.org',
        serves: ['sip:*@county.example.org'],
      },
    },
  }),
  directory: '.',
};

export interface Facts {
  /** No call is allowed. */
  closed?: boolean;
  needsAffiliation?: boolean;
  noEmergency?: boolean;
  listenOnly?: boolean;
  oneCall?: boolean;
  endsForbidden?: boolean;
}

function policyWith(facts: Facts) {
  const limits = {
    ...(facts.listenOnly && { 'listen-only': true }),
    ...(facts.oneCall && { 'calls-at-once': 1 }),
  };
  const calls = {
    actions: ['group-call', 'receive-call'],
    ...(facts.needsAffiliation && { affiliated: true }),
  };
  const rules = [
    { name: 'calls', effect: 'allow', ...calls, ...(Object.keys(limits).length > 0 && { limits }) },
    { name: 'peril', effect: 'allow', actions: ['imminent-peril'] },
    { name: 'emergency', effect: facts.noEmergency ? 'deny' : 'allow', actions: ['emergency'] },
    { name: 'closed', effect: 'deny', ...(!facts.closed && { group: CLOSED_GROUP }) },
  ];
  const settings = { 'end-forbidden-calls': facts.endsForbidden === true, 'emergency-override': false };
  const groups = Object.fromEntries([...GROUPS, CLOSED_GROUP].map((group) => [group, {}]));
  return { facts, policy: policyOf({ rules, settings, groups }) };
}

export const POLICIES = [
  {},
  {},
  { oneCall: true },
  { oneCall: true, endsForbidden: true },
  { listenOnly: true },
  { noEmergency: true },
  { closed: true },
  { closed: true, endsForbidden: true },
  { needsAffiliation: true, endsForbidden: true },
].map(policyWith);
