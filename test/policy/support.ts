import { compile } from '../../src/policy/compile.js';
import { FileFaults } from '../../src/config/faults.js';
import { Evaluator } from '../../src/policy/evaluator.js';
import { questionSchema, toQuestion } from '../../src/policy/typed-question.js';

export const ALICE = 'sip:alice@metro.example.org';
export const BOB = 'sip:bob@metro.example.org';
export const CAROL = 'sip:carol@metro.example.org';
export const AID = 'sip:aid@county.example.org';
export const TACTICAL = 'sip:tactical@county.example.org';

export const LISTINGS = {
  users: {
    [ALICE]: { agency: 'police', roles: ['dispatcher', 'officer'] },
    [BOB]: { agency: 'police' },
    [CAROL]: { agency: 'works', roles: 'officer' },
  },
  groups: { [AID]: { tags: 'aid' }, [TACTICAL]: { tags: ['aid', 'restricted'] } },
};

/** From YAML text, or from an object to add to LISTINGS. */
export function compiled(source: string | object, peers?: string[]) {
  const text = typeof source === 'string' ? source : JSON.stringify({ version: 1, ...LISTINGS, ...source });
  const result = compile({ sources: [{ file: 'p.yaml', bytes: Buffer.from(text) }], peers });
  if ('faults' in result) throw new FileFaults(result.faults);
  return result;
}

export function policyOf(source: string | object) {
  const { heading, slices } = compiled(source);
  const policy = new Evaluator(heading);
  for (const slice of slices) policy.add(JSON.parse(slice));
  return policy;
}

/** Alice's group call, but for `typed`. */
export const question = (typed: object = {}) =>
  toQuestion(questionSchema.parse({ user: ALICE, action: 'group-call', ...typed }), Date.UTC(2027, 0, 1));

export const allow = (more: object = {}, name = 'a') => ({ name, effect: 'allow', ...more });
export const deny = (more: object = {}, name = 'd') => ({ name, effect: 'deny', ...more });
