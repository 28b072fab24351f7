/** A set of rules: a few as a list of their numbers, or many as bits. */
export type RuleSet = number[] | Int32Array;

export function addTo(bits: Int32Array, rule: number): void {
  bits[rule >>> 5] = (bits[rule >>> 5] ?? 0) | (1 << (rule & 31));
}

/** The rules still in the running. Only the words that hold any are visited, and each facet leaves fewer. */
export class Running {
  readonly #bits: Int32Array;
  readonly #kept: Int32Array;
  readonly #words: Int32Array;
  #wordCount = 0;

  constructor(words: number) {
    this.#bits = new Int32Array(words);
    this.#kept = new Int32Array(words);
    this.#words = new Int32Array(words);
  }

  reset(): void {
    this.#wordCount = this.#words.length;
    for (let word = 0; word < this.#wordCount; word++) {
      this.#words[word] = word;
      this.#bits[word] = -1;
      this.#kept[word] = 0;
    }
  }

  /** Spares these rules from the next `narrow`. */
  keep(rules: RuleSet | undefined): void {
    if (rules === undefined) return;
    const kept = this.#kept;
    if (Array.isArray(rules)) for (const rule of rules) addTo(kept, rule);
    else {
      for (let at = 0; at < this.#wordCount; at++) {
        const word = this.#words[at] ?? 0;
        kept[word] = (kept[word] ?? 0) | (rules[word] ?? 0);
      }
    }
  }

  /** Drops the rules that are neither kept nor among the bits of `others` that start at word `offset`. */
  narrow(others: Int32Array, offset = 0): void {
    const bits = this.#bits;
    const kept = this.#kept;
    const words = this.#words;
    let count = 0;
    for (let at = 0; at < this.#wordCount; at++) {
      const word = words[at] ?? 0;
      const left = (bits[word] ?? 0) & ((kept[word] ?? 0) | (others[offset + word] ?? 0));
      bits[word] = left;
      kept[word] = 0;
      if (left !== 0) words[count++] = word;
    }
    this.#wordCount = count;
  }

  copyTo(target: Int32Array, offset: number): void {
    target.set(this.#bits, offset);
  }

  /** In rising order. */
  list(): number[] {
    const rules = [];
    for (let at = 0; at < this.#wordCount; at++) {
      const word = this.#words[at] ?? 0;
      for (let bits = this.#bits[word] ?? 0; bits !== 0; bits &= bits - 1) {
        rules.push(word * 32 + 31 - Math.clz32(bits & -bits));
      }
    }
    return rules;
  }
}
