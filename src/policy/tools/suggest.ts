/** Drafts a policy, with tests, that allows what audit logs show. */
import { Document, visit } from 'yaml';
import { isPattern, readIdentity } from '../identities.js';
import { ACTIONS, type Action, type Question } from '../question.js';
import type { RecordedDecision } from './recorded.js';
import { describeQuestion } from './words.js';

export interface SuggestOptions {
  /** With `domain`, a rule is for every user of a domain in which one was seen. */
  readonly by: 'user' | 'domain';
  /** Also allow what was refused for want of a rule. */
  readonly refused: boolean;
}

/** The keys of a rule that may hold several values. A block stands for every combination of them. */
const AXES = ['actions', 'user', 'group', 'other', 'alias'] as const;
type Axis = (typeof AXES)[number];

interface Block extends Readonly<Record<Axis, readonly string[]>> {
  /** The rule's other conditions. Only blocks that agree on them are joined. */
  readonly conditions: {
    readonly peer?: string;
    readonly direction?: string;
    readonly call?: { type: string };
  };
  /** Questions from the log that it allows. */
  readonly examples: readonly Question[];
}

/** In a group, whoever calls or alerts is the group's business, and the next caller will be someone else. */
const IGNORES_CALLER: readonly Action[] = [
  'receive-call',
  'receive-alert',
  'group-call',
  'emergency',
  'imminent-peril',
];
const EXAMPLES_A_RULE = 3;
const STRANGER = 'sip:never-seen@unknown.invalid';

const union = (lists: readonly (readonly string[])[]): string[] => [...new Set(lists.flat())].sort();

/** Joins the blocks that differ only along `axis`. That allows nothing that they did not. */
function joinAlong(blocks: readonly Block[], axis: Axis): Block[] {
  const alike = new Map<string, [Block, ...Block[]]>();
  for (const block of blocks) {
    // A rule with no group is wider than any with one, so the two are never joined.
    const key = JSON.stringify([
      block.conditions,
      AXES.map((each) => (each === axis ? block[each].length > 0 : block[each])),
    ]);
    const found = alike.get(key);
    if (found) found.push(block);
    else alike.set(key, [block]);
  }
  return [...alike.values()].map((same) => ({
    ...same[0],
    [axis]: union(same.map((block) => block[axis])),
    examples: same.flatMap(({ examples }) => examples).slice(0, EXAMPLES_A_RULE),
  }));
}

/** The fewest blocks that any of a few orders of joining gives. The true minimum is too costly to find. */
function fewest(blocks: readonly Block[]): Block[] {
  const targets = ['group', 'other', 'alias'] as const;
  const orders: Axis[][] = [
    ['actions', ...targets, 'user'],
    ['actions', 'user', ...targets],
    ['user', 'actions', ...targets],
    ['user', ...targets, 'actions'],
    [...targets, 'actions', 'user'],
  ];
  const results = orders.map((order) => [...order, ...order].reduce(joinAlong, [...blocks]));
  return results.reduce((best, each) => (each.length < best.length ? each : best));
}

const localPart = (uri: string): string =>
  (isPattern(uri) ? /@([^.]+)/ : /:([^@]+)/).exec(uri)?.[1] ?? 'user';

function nameOf({ actions, user, group, other, alias }: Block): string {
  const some = (uris: readonly string[], noun: string): string =>
    uris.length <= 2 ? uris.map(localPart).join('-and-') : `${uris.length}-${noun}`;
  const where =
    group.length > 0
      ? `in-${some(group, 'groups')}`
      : alias.length > 0
        ? `as-${some(alias, 'aliases')}`
        : other.length > 0
          ? `with-${some(other, 'users')}`
          : '';
  const words = [some(user, 'users'), actions.length === 1 ? actions[0] : '', where];
  return words
    .filter(Boolean)
    .join('-')
    .replace(/[^\w-]+/g, '')
    .slice(0, 120);
}

function caseOf({
  action,
  user,
  other,
  group,
  peer,
  userPeer,
  direction,
  alias,
  callType,
}: Question): object {
  const call = callType && {
    type: callType.session,
    urgency: callType.urgency === 'normal' ? undefined : callType.urgency,
  };
  return { user, action, other, group, alias, peer, 'user-peer': userPeer, direction, call };
}

function yamlOf(value: object, comment: string): string {
  const document = new Document(value, { aliasDuplicateObjects: false });
  document.commentBefore = comment;
  visit(document, {
    Pair: (_key, { key, value: node }) => {
      const isShort = ['actions', 'call'].includes(String(key));
      if (isShort && typeof node === 'object' && node !== null) Object.assign(node, { flow: true });
    },
  });
  return document.toString({ lineWidth: 110, flowCollectionPadding: false });
}

export class Suggestion {
  /** What crossed only because a peer was being watched, and a rule denies: how often, by the question in words. */
  readonly denied = new Map<string, number>();
  /** Decisions that are left out because they were refused, or name an identity that no rule can. */
  refused = 0;
  unwritable = 0;
  readonly #options: SuggestOptions;
  readonly #blocks = new Map<string, Block>();

  constructor(options: SuggestOptions) {
    this.#options = options;
  }

  take({ question, verdict, watched, basis }: RecordedDecision): void {
    const { user, other, group, alias } = question;
    if (basis === 'rule' && watched === true) {
      const words = describeQuestion(question);
      this.denied.set(words, (this.denied.get(words) ?? 0) + 1);
    } else if (verdict === 'deny' && basis !== 'limit' && !(basis === 'no-rule' && this.#options.refused))
      this.refused++;
    // A `*` in an identity would become a pattern, and so let a sender write its own rule.
    else if ([user, other, group, alias].some((id) => id !== undefined && readIdentity(id) !== id))
      this.unwritable++;
    else this.#add(question);
  }

  /** `policyName` is the policy's file, as seen from the file of tests. */
  draft(policyName: string): { policy: string; tests: string; rules: number; cases: number } {
    const blocks = fewest(
      [...this.#blocks.entries()].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, block]) => block),
    );
    const taken = new Set<string>();
    const named = blocks.map((block) => {
      const base = nameOf(block);
      let name = base;
      for (let count = 2; taken.has(name); count++) name = `${base}-${count}`;
      taken.add(name);
      return { name, block };
    });
    const written = (values: readonly string[]): string | readonly string[] | undefined =>
      values.length > 1 ? values : values[0];
    const rules = named.map(({ name, block }) => ({
      name,
      effect: 'allow',
      actions: ACTIONS.filter((action) => block.actions.includes(action)),
      ...Object.fromEntries(AXES.slice(1).map((axis) => [axis, written(block[axis])])),
      ...block.conditions,
    }));
    const tests = named.flatMap(({ name, block: { examples } }) => [
      ...examples.map((question) => ({
        name: `seen: ${describeQuestion(question)}`,
        ...caseOf(question),
        expect: 'allow',
      })),
      ...examples.slice(0, 1).map((question) => ({
        name: `${name} is not for a stranger`,
        ...caseOf({ ...question, user: STRANGER }),
        unlisted: true,
        expect: 'deny',
      })),
    ]);
    const note =
      ' Drafted from an audit log. It allows what was seen, so add what has not happened yet, such as an emergency.';
    return {
      policy: yamlOf({ version: 1, rules }, note),
      tests: yamlOf(
        { version: 1, policy: policyName, tests },
        ' Questions from the audit log, and the same from a stranger.',
      ),
      rules: rules.length,
      cases: tests.length,
    };
  }

  #add(question: Question): void {
    const { action, user, other, group, alias, peer, direction, callType } = question;
    const widen = (id: string): string =>
      this.#options.by === 'domain' ? id.replace(/^sip:[^@]*@/, 'sip:*@') : id;
    const namesOther = other !== undefined && !(group !== undefined && IGNORES_CALLER.includes(action));
    const block = {
      actions: [action],
      user: [widen(user)],
      group: group === undefined ? [] : [group],
      other: namesOther ? [widen(other)] : [],
      alias: alias === undefined ? [] : [alias],
      // A rule with no group would otherwise let the same caller in through any group.
      conditions: {
        peer,
        direction,
        call: group === undefined && callType ? { type: callType.session } : undefined,
      },
    };
    const key = JSON.stringify(block);
    if (!this.#blocks.has(key)) this.#blocks.set(key, { ...block, examples: [question] });
  }
}
