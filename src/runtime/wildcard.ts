/**
 * A matcher for text that holds `pieces` in order, with anything between them. It never backtracks: each piece is
 * taken at its first place after the one before.
 */
export function matchPieces([first = '', ...middle]: readonly string[]): (text: string) => boolean {
  const last = middle.pop();
  if (last === undefined) return (text) => text === first;
  return (text) => {
    if (!text.startsWith(first) || !text.endsWith(last)) return false;
    let from = first.length;
    for (const piece of middle) {
      const at = text.indexOf(piece, from);
      if (at < 0) return false;
      from = at + piece.length;
    }
    return from <= text.length - last.length;
  };
}

/** A matcher for a pattern in which `*` stands for any text. */
export function wildcard(pattern: string): (text: string) => boolean {
  return matchPieces(pattern.split('*'));
}
