import type { NodeCard } from '../store.js';

/** A node is dead once we have heard this many of our own heartbeats and none of its. */
const MISSED_BEATS = 4;

/**
 * Which nodes are alive. Silence is counted in our own heartbeats as they come back from Redis, not in time, so clocks
 * need not agree and nobody is taken for dead while it is Redis, or this process, that has stopped.
 */
export class Roster {
  readonly nodes = new Map<string, NodeCard>();
  readonly #self: string;
  readonly #onChange: () => void;
  readonly #missed = new Map<string, number>();

  constructor(self: string, onChange: () => void) {
    this.#self = self;
    this.#onChange = onChange;
    this.nodes.set(self, {});
  }

  heard(node: string, card: NodeCard): void {
    if (node !== this.#self) this.#missed.set(node, 0);
    if (JSON.stringify(this.nodes.get(node)) === JSON.stringify(card)) return;
    this.nodes.set(node, card);
    this.#onChange();
  }

  left(node: string): void {
    if (!this.#missed.delete(node)) return;
    this.nodes.delete(node);
    this.#onChange();
  }

  /** Our own heartbeat has come back. Gives the nodes that have now died. */
  tick(): string[] {
    const dead: string[] = [];
    for (const [node, missed] of this.#missed) {
      this.#missed.set(node, missed + 1);
      if (missed + 1 >= MISSED_BEATS) dead.push(node);
    }
    for (const node of dead) this.left(node);
    return dead;
  }

  /** After an outage the others need time to reconnect too. */
  forgive(): void {
    for (const node of this.#missed.keys()) this.#missed.set(node, -MISSED_BEATS);
  }
}
