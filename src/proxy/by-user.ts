const NONE: readonly never[] = [];

/** What each user holds, oldest first. A list that was handed out never changes. */
export class ByUser<T> {
  readonly #lists = new Map<string, readonly T[]>();

  of(user: string): readonly T[] {
    return this.#lists.get(user) ?? NONE;
  }

  add(user: string, item: T): void {
    this.#lists.set(user, [...this.of(user), item]);
  }

  delete(user: string, item: T): void {
    const left = this.of(user).filter((other) => other !== item);
    if (left.length === 0) this.#lists.delete(user);
    else this.#lists.set(user, left);
  }
}
