/** Smaller forms of data that a node holds for hours, for each of a region's users. */

/**
 * The one copy of this text in the heap. A string cut from a message otherwise keeps the whole message alive, and each
 * member of a group holds its own copy of the group's name. V8 keeps property names in this form.
 */
export function interned(text: string): string {
  const holder = Object.create(null) as Record<string, true>;
  holder[text] = true;
  return Object.keys(holder)[0] ?? text;
}

const EMPTY: readonly never[] = [];

/** An equal copy of JSON data, with its strings interned and no spare room in its arrays. It shares what it can with `earlier`. */
export function compacted<T>(value: T, earlier?: unknown): T {
  if (value === earlier) return earlier as T;
  if (typeof value === 'string') return interned(value) as T;
  if (typeof value !== 'object' || value === null) return value;
  const before = (typeof earlier === 'object' ? earlier : undefined) as
    Record<string, unknown> | null | undefined;
  if (Array.isArray(value))
    return (
      value.length === 0 ? EMPTY : value.map((item: unknown, at) => compacted(item, before?.[at]))
    ) as T;
  const copy = { ...value } as Record<string, unknown>;
  for (const key of Object.keys(copy)) copy[key] = compacted(copy[key], before?.[key]);
  return copy as T;
}
