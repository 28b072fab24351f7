/** Seeded mutation. Inputs are latin1 strings, a character to a byte. */

export interface Grammar {
  /** Words that mean something to the parser. */
  words: readonly string[];
  /** Matches one structural unit, such as a line or an element. Global. */
  unit: RegExp;
  /** Valid inputs, from which units are spliced. */
  samples: readonly string[];
}

/** As long as a repeat may grow, so that the input still passes `limits.message-bytes`. */
const LONGEST_REPEAT = 60_000;
const REPEAT_SHARE = 1 / 400;
const BYTES = [0, 1, 2, 3, 4, 9, 10, 13, 0x1b, 0x20, 0x7f, 0x80, 0xc0, 0xfe, 0xff];
const NUMBERS = '0 1 -1 255 256 65535 65536 2147483648 4294967296 1e9 0x10 007 99999999999999999999'.split(
  ' ',
);
const WORD = /[\w.-]+/g;

export const latin1 = (bytes: Buffer | string) => Buffer.from(bytes).toString('latin1');
export const bytesOf = (text: string) => Buffer.from(text, 'latin1');

/** Text that every reader must survive: separators, spaces that `trim` knows, controls, and broken UTF-8. */
export const AWKWARD = [
  ...' \t\r\n\0"\'\\%;,:=?&@<>[]()/#*+.-',
  ...['\r\n', '\r\n ', '\r\n\r\n', '%00', '%0d%0a', '%25', '%ff', '__proto__', 'constructor', '$&'],
  ...['\u00a0', '\u0085', '\u2028', '\u202e', '\ufeff', '\uffff', '\u0130', '\u212a', '😀'].map(latin1),
  ...['\xed\xa0\x80', '\xc0\xaf', '\x1b[2J'],
];

/** A choice that follows from the input alone (FNV-1a), so that a saved input takes the same path again. */
export function choiceOf(input: Buffer) {
  let hash = 0x811c9dc5 ^ input.length;
  const step = 1 + (input.length >> 8);
  for (let at = 0; at < input.length; at += step) hash = Math.imul(hash ^ input[at], 0x01000193);
  return new Mutator(hash);
}

export class Mutator {
  #state: number;

  constructor(seed: number) {
    this.#state = seed | 0;
  }

  /** A whole number from 0 to `count` - 1, by the Weyl sequence and MurmurHash3's finaliser. */
  below(count: number) {
    let mixed = (this.#state = (this.#state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32) * count);
  }

  chance(share: number) {
    return this.below(1_000_000) < share * 1_000_000;
  }

  pick<T>(items: readonly T[]) {
    return items[this.below(items.length)];
  }

  /** One edit or several, and now and then a long repeat. */
  mutate(grammar: Grammar, input = this.pick(grammar.samples)) {
    let text = input;
    do text = this.#edit(text, grammar);
    while (this.chance(0.45));
    return this.chance(REPEAT_SHARE) ? this.#repeat(text, grammar) : text;
  }

  /** The first match after a random place. */
  #find(text: string, pattern: RegExp): [number, number] {
    pattern.lastIndex = this.below(text.length);
    const found = pattern.exec(text) ?? pattern.exec(text);
    return found ? [found.index, found.index + found[0].length] : [0, 0];
  }

  #unitOf({ samples, unit }: Grammar) {
    const sample = this.pick(samples);
    return sample.slice(...this.#find(sample, unit));
  }

  #word({ words }: Grammar) {
    return this.pick(this.chance(0.6) ? words : AWKWARD);
  }

  #edit(text: string, grammar: Grammar) {
    const put = ([from, to]: readonly number[], piece: string) =>
      text.slice(0, from) + piece + text.slice(to);
    const at = this.below(text.length + 1);
    const kind = this.below(20);
    if (kind < 7) {
      const unit = this.#find(text, grammar.unit);
      if (kind === 0) return put(unit, '');
      if (kind === 1) return put(unit, text.slice(...unit).repeat(2));
      if (kind === 2) return put(unit, this.#unitOf(grammar));
      if (kind === 3) return put([unit[0], unit[0]], text.slice(...this.#find(text, grammar.unit)));
      return put([unit[0], unit[0]], kind === 4 ? this.#word(grammar) : this.#unitOf(grammar));
    }
    if (kind < 12) {
      const word = this.#find(text, WORD);
      if (kind === 7) return put(word, text.slice(...word).toUpperCase());
      if (kind === 8) return put(word, '');
      return put(kind === 9 ? word : [word[kind - 10], word[kind - 10]], this.#word(grammar));
    }
    if (kind === 12) return put(this.#find(text, /\d+/g), this.pick(NUMBERS));
    if (kind === 13) return put([at, at], this.#word(grammar));
    if (kind === 14) return put([at, at + 1 + this.below(12)], '');
    if (kind === 15) return put([at, at + 1], String.fromCharCode(this.pick(BYTES)));
    if (kind === 16) return put([at, at + 1], String.fromCharCode(this.below(256)));
    if (kind === 17)
      return put([at, at + 1], String.fromCharCode(text.charCodeAt(at) ^ (1 << this.below(8))));
    if (kind === 18) return put([at, at + 1], `%${(text.charCodeAt(at) || 0).toString(16).padStart(2, '0')}`);
    const other = this.chance(0.5) ? this.pick(grammar.samples) : '';
    return text.slice(0, at) + other.slice(this.below(other.length));
  }

  /** A path that is quadratic in anything shows once that thing is repeated thousands of times. */
  #repeat(text: string, grammar: Grammar) {
    const kind = this.below(5);
    const span = this.#find(text, kind < 2 ? grammar.unit : WORD);
    const at = kind < 2 ? span[0] : this.pick(span);
    const near = text.slice(at, at + 1 + this.below(8));
    const piece = [text.slice(...span), this.#unitOf(grammar), near][kind] || this.#word(grammar);
    const room = Math.max(0, (this.chance(0.7) ? LONGEST_REPEAT : this.below(LONGEST_REPEAT)) - text.length);
    let run = '';
    // Copies that differ defeat a reader that folds equal ones.
    const [from, to] = this.chance(0.4) ? this.#find(piece, WORD) : [0, 0];
    for (let count = 0; run.length < room; count++) {
      run += to > from ? piece.slice(0, to) + count + piece.slice(to) : piece;
    }
    return text.slice(0, at) + run + text.slice(at);
  }
}
