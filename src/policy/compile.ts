/** The slow part of loading a policy, in a form that a worker thread can hand back. */
import { FileFaults, type Fault } from '../config/faults.js';
import { chunks } from './chunks.js';
import { packListings } from './directory.js';
import { parsePolicy } from './document.js';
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
      /** Each is a `Slice` as JSON. One message holding all the objects would be unpacked in one long stall. */
      readonly slices: readonly string[];
      readonly warnings: readonly Warning[];
    };

const TRAITS_A_SLICE = 100;
const MOST_FAULTS = 1000;

export function compile({ sources, peers }: CompileJob): Compiled {
  try {
    const { document } = parsePolicy(sources);
    const { revision, settings, rules } = document;
    const [users, groups] = [packListings(document.users), packListings(document.groups)];
    const slices: Slice[] = [
      ...Array.from(chunks(users.traits, TRAITS_A_SLICE), (userTraits) => ({ userTraits })),
      ...Array.from(chunks(groups.traits, TRAITS_A_SLICE), (groupTraits) => ({ groupTraits })),
      ...rules.map((rule) => ({ rule })),
    ];
    return {
      heading: { revision, settings, ruleCount: rules.length, users: users.table, groups: groups.table },
      slices: slices.map((slice) => JSON.stringify(slice)),
      warnings: lint(document, peers),
    };
  } catch (error) {
    if (error instanceof FileFaults) return { faults: error.faults.slice(0, MOST_FAULTS) };
    throw error;
  }
}
