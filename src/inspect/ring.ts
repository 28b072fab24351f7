/** The latest items, up to a count. */
export class Ring<T> {
  readonly #items: (T | undefined)[];
  #next = 0;

  constructor(count: number) {
    this.#items = new Array<T | undefined>(count).fill(undefined);
  }

  push(item: T): void {
    this.#items[this.#next] = item;
    this.#next = (this.#next + 1) % this.#items.length;
  }

  newestFirst(): T[] {
    return [...this.#items.slice(this.#next), ...this.#items.slice(0, this.#next)]
      .filter((item) => item !== undefined)
      .reverse();
  }
}
