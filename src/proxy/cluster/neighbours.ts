/** The other nodes. The store says who they are; probes on the link say who answers, also while the store is away. */
import { hop as hopSchema } from '../../config/values.js';
import { formatHop, type Hop } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import type { NodeCard } from '../../store/store.js';
import { placeOf, type LinkContext } from './link.js';

export const PROBE_CALL_ID = 'probe-';
/** One miss stops new work going to a node. This many in a row end the dialogs that go through it. */
const MISSES_UNTIL_LOST = 4;

/** What a probe asks for. A process that has taken over a dead node's address does not answer to it. */
export function nodeUri(node: string): string {
  return `sip:${node}@node.invalid`;
}

export class Neighbour {
  /** The hosts and ports that its Contact URIs name. */
  contacts: readonly string[] = [];
  readonly #context: LinkContext;
  readonly #dependants = new Set<() => void>();
  readonly #probeListeners = new Set<(answers: boolean) => void>();
  #misses = 0;
  #timer: Timer | undefined;
  #closed = false;

  constructor(
    context: LinkContext,
    readonly node: string,
    readonly hop: Hop,
    readonly onProbed: () => void,
  ) {
    this.#context = context;
    // Not at once: it would refuse a probe that overtook the news of this node.
    this.#schedule();
  }

  get answers(): boolean {
    return this.#misses === 0 && !this.#closed;
  }

  /** It answered until this node began to shut down. */
  get isLeftBehind(): boolean {
    return this.#misses === 0 && this.#closed;
  }

  get hasDependants(): boolean {
    return this.#dependants.size > 0;
  }

  /** Runs `onLost` if the node is lost, or this one closes. Gives a function that takes it back. */
  depend(onLost: () => void): () => void {
    this.#dependants.add(onLost);
    return () => this.#dependants.delete(onLost);
  }

  /** Runs after each probe. Gives a remover. */
  onProbe(listener: (answers: boolean) => void): () => void {
    this.#probeListeners.add(listener);
    return () => this.#probeListeners.delete(listener);
  }

  /** It has let a request go unanswered. The next probe may clear it. */
  suspect(why: string): void {
    if (this.answers) this.#miss(why);
  }

  close(): void {
    this.#closed = true;
    this.#timer?.cancel();
    this.#lose();
  }

  #schedule(): void {
    const { clock, config } = this.#context;
    this.#timer = clock.after(2 * config.timers.t1, () => this.#probe());
  }

  #probe(): void {
    const { link, config, patienceMs } = this.#context;
    const uri = nodeUri(this.node);
    const callId = PROBE_CALL_ID + randomHex(8);
    const request = { uri, to: uri, from: config.identity, hop: this.hop, callId, silenceMs: patienceMs() };
    void link.request('OPTIONS', request).then(({ status, reason }) => {
      if (this.#closed) return;
      if (status !== 200) this.#miss(reason);
      else {
        if (!this.answers) this.#say('info', 'answers on the link');
        this.#misses = 0;
      }
      this.#schedule();
      for (const listener of [...this.#probeListeners]) listener(status === 200);
      this.onProbed();
    });
  }

  #miss(why: string): void {
    // Of a node that has left the cluster, silence is to be expected.
    const level = this.#context.store.nodes.has(this.node) ? 'warn' : 'info';
    if (this.answers) this.#say(level, `does not answer on the link (${why}), so nothing is handed to it`);
    if (++this.#misses >= MISSES_UNTIL_LOST) this.#lose();
  }

  #lose(): void {
    for (const onLost of [...this.#dependants]) if (this.#dependants.delete(onLost)) onLost();
  }

  #say(level: 'info' | 'warn', news: string): void {
    const message = `the node ${this.node} at ${formatHop(this.hop)} ${news}`;
    this.#context.emit({ type: 'notice', level, message });
  }
}

export class Neighbours {
  ownContacts: readonly string[] = [];
  readonly #context: LinkContext;
  readonly #byNode = new Map<string, Neighbour>();
  #stopListening: (() => void) | undefined;

  constructor(context: LinkContext) {
    this.#context = context;
  }

  /** Tells the others how to reach this node, and starts probing them. The link must be listening. */
  join(contacts: readonly string[]): void {
    const { store, link } = this.#context;
    const [own] = link.addresses.map((hop) => `${hop.transport}://${placeOf(link.localUri('node', hop))}`);
    this.ownContacts = contacts;
    this.#stopListening = store.onNodesChange(() => this.#follow());
    store.vouchFor((node) => this.get(node)?.answers ?? false);
    store.describeNode({ link: own ?? '', contacts: contacts.join(' ') });
    this.#follow();
  }

  get(node: string): Neighbour | undefined {
    return this.#byNode.get(node);
  }

  answering(): Neighbour[] {
    return [...this.#byNode.values()].filter(({ answers }) => answers);
  }

  isAt(address: string): boolean {
    for (const { hop } of this.#byNode.values()) if (hop.host === address) return true;
    return false;
  }

  close(): void {
    this.#stopListening?.();
    for (const neighbour of this.#byNode.values()) neighbour.close();
  }

  #follow(): void {
    const { store } = this.#context;
    for (const [node, card] of store.nodes) if (node !== store.node) this.#meet(node, card);
    for (const neighbour of this.#byNode.values()) this.#forgetIfGone(neighbour);
  }

  #meet(node: string, card: NodeCard): void {
    let neighbour = this.#byNode.get(node);
    if (!neighbour) {
      // A node that is still starting, or has no link, names none.
      const hop = hopSchema.safeParse(card.link).data;
      if (!hop) return;
      const met: Neighbour = new Neighbour(this.#context, node, hop, () => this.#forgetIfGone(met));
      this.#byNode.set(node, (neighbour = met));
    }
    neighbour.contacts = card.contacts?.split(' ') ?? [];
  }

  /** A node that has only lost Redis leaves the roster too, but it still answers, and its calls go on. */
  #forgetIfGone(neighbour: Neighbour): void {
    if (this.#context.store.nodes.has(neighbour.node) || neighbour.answers || neighbour.hasDependants) return;
    this.#byNode.delete(neighbour.node);
    neighbour.close();
  }
}
