/** Room for each packet of a backlog, on average. It keeps a peer from parking megabytes in large datagrams. */
const OCTETS_FOR_A_PACKET = 1500;
const LEAST_OCTETS = 8192;

/** Packets that wait their turn, within bounds. The oldest give way: late state and late speech matter most. */
export class Backlog<Item extends { readonly bytes: Buffer }> {
  readonly #limit: number;
  readonly #onOverflow: () => void;
  #items: Item[] = [];
  #octets = 0;

  constructor(limit: number, onOverflow: () => void) {
    this.#limit = limit;
    this.#onOverflow = onOverflow;
  }

  push(item: Item): void {
    this.#items.push(item);
    this.#octets += item.bytes.length;
    const room = Math.max(LEAST_OCTETS, this.#limit * OCTETS_FOR_A_PACKET);
    while (this.#items.length > this.#limit || this.#octets > room) {
      this.#octets -= this.#items.shift()?.bytes.length ?? 0;
      this.#onOverflow();
    }
  }

  /** Gives everything, oldest first, and is left empty. */
  drain(): Item[] {
    this.#octets = 0;
    return this.#items.splice(0);
  }
}
