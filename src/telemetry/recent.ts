/** A map that forgets: it holds at least the last `size` entries, and at most twice as many. */
export class Recent<T> {
  readonly #size: number;
  #young = new Map<string, T>();
  #old = new Map<string, T>();

  constructor(size: number) {
    this.#size = size;
  }

  get(key: string): T | undefined {
    return this.#young.get(key) ?? this.#old.get(key);
  }

  set(key: string, value: T): void {
    if (this.#young.size >= this.#size) [this.#old, this.#young] = [this.#young, new Map<string, T>()];
    this.#young.set(key, value);
  }
}
