/** Puts the console's questions to every node, this one included, so that any node can show the whole cluster. */
import { redactActivity, type KeptActivity } from '../inspect/archive/kept-activity.js';
import type { NodeOverview } from '../inspect/inspector.js';
import { redacted } from '../inspect/redacted.js';
import type { Filter, Found } from '../inspect/search.js';
import { pageOf, type AdminParts, type Cluster } from './parts.js';

export type ListName = 'calls' | 'sessions' | 'decisions' | 'findings' | 'drops';

interface Questions {
  readonly search: (filter: Filter, count: number) => Promise<Found>;
  readonly activity: (id: string) => Promise<KeptActivity | undefined>;
  readonly overview: (from: number, stepMs: number) => NodeOverview;
  readonly list: (name: ListName, q: string, count: number) => Promise<Found<object>>;
  readonly endCall: (id: string) => boolean;
}

type Answer<Name extends keyof Questions> = Awaited<ReturnType<Questions[Name]>>;

export interface Answers<Name extends keyof Questions> {
  /** This node's comes first. `node` is absent where there is no cluster. */
  readonly answers: readonly { readonly node?: string; readonly answer: Answer<Name> }[];
  readonly missingNodes?: readonly string[];
}

/** A node that has stopped takes its history with it, so it is named as missing for this long. */
const MISSED_FOR_MS = 3_600_000;

/** A decision can be found by the word that the console shows for it. */
function searchable(item: object): string {
  const verdict = 'allowed' in item ? (item.allowed ? 'allowed' : 'refused') : '';
  const watched = 'watched' in item && item.watched === true ? 'watched' : '';
  return `${verdict} ${watched} ${JSON.stringify(Object.values(item))}`.toLowerCase();
}

export class ClusterView {
  /** This node's own answers. */
  readonly here: Questions;
  readonly #cluster: Cluster | undefined;
  readonly #seen = new Map<string, { readonly name: string; readonly at: number }>();

  constructor({ inspector, operations, cluster }: AdminParts) {
    this.#cluster = cluster;
    this.here = {
      search: (filter, count) => inspector.search(filter, count),
      activity: (id) => inspector.activity(id),
      overview: (from, stepMs) => inspector.overview(from, stepMs),
      list: (name, q, limit) => {
        const isHeld = name === 'calls' || name === 'sessions';
        const items: object[] = isHeld ? operations[name]() : inspector.history[name].newestFirst();
        return pageOf(items, { q, limit, offset: 0 }, searchable);
      },
      endCall: (id) => operations.endCall(id),
    };
    cluster?.others.serve(async (question) => {
      const [name, ...values] = question as [keyof Questions, ...unknown[]];
      const answer: unknown = await Reflect.apply(this.here[name], this.here, values);
      // Nothing crosses Redis that the API would not show.
      const safe = name === 'activity' && answer ? redactActivity(answer as KeptActivity) : redacted(answer);
      return { node: cluster.name, answer: safe };
    });
  }

  /** One page of every node's list together, newest first. `T` is the type of that list's items. */
  async list<T>(name: ListName, { q, limit, offset }: Parameters<typeof pageOf>[1]): Promise<Found<T>> {
    const { answers } = await this.ask('list', name, q, offset + limit);
    const items = answers.flatMap(({ node, answer }) => answer.items.map((item) => ({ ...item, node })));
    const timeOf = (item: object): number => ('at' in item ? Number(item.at) : 0);
    return {
      total: answers.reduce((sum, { answer }) => sum + answer.total, 0),
      items: items.sort((a, b) => timeOf(b) - timeOf(a)).slice(offset, offset + limit) as T[],
    };
  }

  async ask<Name extends keyof Questions>(
    name: Name,
    ...values: Parameters<Questions[Name]>
  ): Promise<Answers<Name>> {
    const cluster = this.#cluster;
    const asked = cluster?.others.ask([name, ...values]);
    const own = {
      node: cluster?.name,
      answer: (await Reflect.apply(this.here[name], this.here, values)) as Answer<Name>,
    };
    if (!cluster || !asked) return { answers: [own] };
    const replies = await asked;
    const answers = [own, ...replies.map(({ body }) => body as typeof own)];

    const now = performance.now();
    for (const { node, body } of replies)
      this.#seen.set(node, { name: (body as typeof own).node ?? node, at: now });
    for (const [node, { at }] of this.#seen) if (now - at > MISSED_FOR_MS) this.#seen.delete(node);
    const expected = [...cluster.store.nodes.keys(), ...this.#seen.keys()].filter(
      (node) => node !== cluster.store.node,
    );
    const names = new Set(expected.map((node) => this.#seen.get(node)?.name ?? node));
    return { answers, missingNodes: [...names].filter((each) => !answers.some(({ node }) => node === each)) };
  }
}
