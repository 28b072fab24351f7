/**
 * The terms under which a record is indexed. One full-text index serves every field, so SQLite intersects any set of
 * conditions itself, newest first. Changing a term's form needs a new version of the database.
 */
import { searchText, type ActivityRecord } from '../record.js';
import { conditionsOf, FIELDS, valuesOf, type Field, type Filter } from '../search.js';

/** A shorter word is not taken as the start of a longer one: too many would have to be merged. */
const SHORTEST_PREFIX = 4;
const MOST_WORDS = 12;

/** Letters and digits, and the dots inside an IPv4 address. */
function wordsOf(text: string): string[] {
  return text.toLowerCase().match(/\d+(?:\.\d+){3}|[\p{L}\p{N}]+/gu) ?? [];
}

/** No word starts with `_`, and a value keeps all of its characters as one term. */
function fieldTerm(field: Field, value: string): string {
  const escaped = value.replace(/[^a-z\d.]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`);
  return `_${field}_${escaped}`;
}

export function termsOf(record: ActivityRecord): string {
  const fields = FIELDS.flatMap((field) => valuesOf(record, field).map((value) => fieldTerm(field, value)));
  return [...new Set([...fields, ...wordsOf(searchText(record))])].join(' ');
}

/**
 * An FTS5 query, empty if every record matches. A word is taken as a beginning only if it is not indexed whole, since
 * SQLite reads every match of a beginning before it gives the first.
 */
export function queryOf(filter: Filter, isIndexed: (term: string) => boolean): string {
  const fields = conditionsOf(filter).map(([field, value]) => `"${fieldTerm(field, value)}"`);
  const words = [...new Set(wordsOf(filter.words))].slice(0, MOST_WORDS);
  // A search for punctuation alone finds nothing, since none is indexed.
  if (words.length === 0 && filter.words.trim() !== '') return '"_"';
  const isWhole = (word: string): boolean =>
    word.length < SHORTEST_PREFIX || word.includes('.') || isIndexed(`"${word}"`);
  return [...fields, ...words.map((word) => (isWhole(word) ? `"${word}"` : `"${word}"*`))].join(' ');
}
