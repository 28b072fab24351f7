/** Room for each packet of a backlog, on average. It keeps a peer from parking megabytes in large datagrams. */
const OCTETS_FOR_A_PACKET = 1500;
const LEAST_OCTETS = 8192;

/** Packets that wait their turn, within bounds. The oldest give way: late state and late speech matter most. */
export class Backlog<Item extends { readonly bytes: Buffer }> {
  readonly #limit: number;
  readonly #room: number;
  readonly #onOverflow: () => void;
  #items: Item[] = [];
  #octets = 0;

  constructor(limit: number, onOverflow: () => void) {
    this.#limit = limit;
    this.#room = Math.max(LEAST_OCTETS, limit * OCTETS_FOR_A_PACKET);
    this.#onOverflow = onOverflow;
  }

  hasRoomFor({ bytes }: Item): boolean {
    return this.#items.length < this.#limit && this.#octets + bytes.length <= this.#room;
  }

  push(item: Item): void {
    this.#items.push(item);
    this.#octets += item.bytes.length;
    while (this.#items.length > this.#limit || this.#octets > this.#room) {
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
