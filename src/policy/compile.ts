/** The slow part of loading a policy, in a form that a worker thread can hand back. */
import { serialize } from 'node:v8';
import { FileFaults, type Fault } from '../config/faults.js';
import { chunks } from './chunks.js';
import { parsePolicy, type PolicyDocument, type User } from './document.js';
import type { Heading, Slice } from './evaluator.js';
import type { SourceFile } from './files.js';
import { lint, type Warning } from './lint.js';

export interface CompileJob {
  readonly sources: readonly SourceFile[];
  readonly peers: readonly string[] | undefined;
}

export type Compiled =
  | { readonly faults: readonly Fault[] }
  | {
      readonly heading: Heading;
      /** Each is a serialised `Slice`. One message holding all the objects would be unpacked in one long stall. */
      readonly slices: readonly Uint8Array<ArrayBuffer>[];
      readonly warnings: readonly Warning[];
    };

const LISTINGS_A_SLICE = 250;
const MOST_FAULTS = 1000;

/** Makes users with equal lists share one, which serialisation keeps so. */
function shareLists(users: readonly User[]): User[] {
  const lists = new Map<string, readonly string[]>();
  const shared = (list: readonly string[]): readonly string[] => {
    const key = JSON.stringify(list);
    if (!lists.has(key)) lists.set(key, list);
    return lists.get(key) ?? list;
  };
  return users.map((user) => ({
    ...user,
    roles: user.roles && shared(user.roles),
    implicitAffiliations: shared(user.implicitAffiliations),
  }));
}

function* slicesOf(document: PolicyDocument): Generator<Slice> {
  for (const users of chunks(document.users, LISTINGS_A_SLICE)) yield { users: shareLists(users) };
  for (const groups of chunks(document.groups, LISTINGS_A_SLICE)) yield { groups };
  // One rule may list a thousand users.
  for (const rule of document.rules) yield { rules: [rule] };
}

export function compile({ sources, peers }: CompileJob): Compiled {
  try {
    const { document } = parsePolicy(sources);
    const { revision, settings, rules } = document;
    return {
      heading: { revision, settings, ruleCount: rules.length },
      slices: Array.from(slicesOf(document), (slice) => new Uint8Array(serialize(slice))),
      warnings: lint(document, peers),
    };
  } catch (error) {
    if (error instanceof FileFaults) return { faults: error.faults.slice(0, MOST_FAULTS) };
    throw error;
  }
}
