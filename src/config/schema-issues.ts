/** Checks a value against a zod schema, and words what is wrong for someone who has never seen the schema. */
import type { z } from 'zod';
import { didYouMean, nearest } from './nearest.js';

export type KeyPath = readonly PropertyKey[];

export interface Issue {
  readonly path: KeyPath;
  readonly message: string;
  /** The fault is in the last key of the path, not in its value. */
  readonly inKey?: boolean;
  /** The value is of the wrong type, or not among those allowed. */
  readonly mismatch?: boolean;
}

export type Checked<T> = { value: T; issues?: undefined } | { issues: Issue[] };

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  tuple: 'a list',
  object: 'keys and values',
  record: 'keys and values',
};

export function check<T>(schema: z.ZodType<T>, input: unknown): Checked<T> {
  const result = schema.safeParse(input, { error: expectation });
  if (result.success) return { value: result.data };
  return { issues: result.error.issues.flatMap((issue) => flatten(issue, [])) };
}

/** Such as `peers.county.sources[0]`. */
export function formatPath(path: KeyPath): string {
  const parts = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`));
  return parts.join('').replace(/^\./, '');
}

/** What to add to a mismatch, to say what was there instead. */
export function describeFound(value: unknown, expected: string): string {
  if (value === null) return ', found nothing';
  if (typeof value === 'object') return Array.isArray(value) ? ', found a list' : ', found keys and values';
  if (typeof value !== 'string') return `, found ${JSON.stringify(value)}`;
  if (/^(true|false|\d+)$/.test(value) && /^expected (a (whole )?number|true or|\d)/.test(expected)) {
    return `, found "${value}"; remove the quotes`;
  }
  const choices = /^expected one of (.*)/.exec(expected)?.[1]?.split(', ') ?? [];
  const shown = value.length > 80 ? `${value.slice(0, 80)}...` : value;
  return `, found ${JSON.stringify(shown)}${didYouMean(value, choices)}`;
}

function oneOf(values: readonly unknown[]): string {
  return `expected ${values.length > 1 ? 'one of ' : ''}${values.map(String).join(', ')}`;
}

function bound(word: 'least' | 'most', origin: string, limit: number | bigint, inclusive = true): string {
  if (origin === 'string' || origin === 'array') {
    const unit = origin === 'string' ? 'character' : 'item';
    return `expected at ${word} ${limit} ${unit}${limit === 1 ? '' : 's'}`;
  }
  if (inclusive) return `expected at ${word} ${limit}`;
  return `expected ${word === 'least' ? 'more' : 'less'} than ${limit}`;
}

function expectation(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return `expected ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return oneOf(issue.values);
    case 'too_small':
      return bound('least', issue.origin, issue.minimum, issue.inclusive);
    case 'too_big':
      return bound('most', issue.origin, issue.maximum, issue.inclusive);
    case 'invalid_union':
      return Array.isArray(issue.options) ? oneOf(issue.options) : undefined;
    case 'unrecognized_keys':
      // Only here is the schema at hand. `unknownKey` reads this list back.
      return Object.keys((issue.inst as Partial<z.ZodObject> | undefined)?.shape ?? {}).join(', ');
    default:
      return undefined;
  }
}

function unknownKey(key: string, known: string): string {
  if (known === '') return `unknown key "${key}"`;
  const guess = nearest(key, known.split(', '));
  return `unknown key "${key}"; ${guess === undefined ? `expected one of ${known}` : `did you mean "${guess}"?`}`;
}

function flatten(issue: z.core.$ZodIssue, parent: KeyPath): Issue[] {
  const path = [...parent, ...issue.path];
  switch (issue.code) {
    case 'unrecognized_keys':
      return issue.keys.map((key) => ({
        path: [...path, key],
        inKey: true,
        message: unknownKey(key, issue.message),
      }));
    case 'invalid_key':
      return issue.issues
        .flatMap((inner) => flatten(inner, path))
        .map((inner) => ({ ...inner, inKey: true }));
    case 'invalid_union':
      if (issue.errors.length === 0) return [{ path, message: issue.message, mismatch: true }];
      return likeliestBranch(
        issue.errors.map((branch) => branch.flatMap((inner) => flatten(inner, path))),
        path,
      );
    default:
      return [
        {
          path,
          message: issue.message,
          mismatch: issue.code === 'invalid_type' || issue.code === 'invalid_value',
        },
      ];
  }
}

/** The faults of the alternative that the writer meant: the one of the right shape with least wrong. */
function likeliestBranch(branches: Issue[][], path: KeyPath): Issue[] {
  const rightShape = branches.filter(
    (issues) => !issues.some((issue) => issue.mismatch && issue.path.length === path.length),
  );
  const [best] = rightShape.sort((a, b) => a.length - b.length);
  if (best) return best;
  const wanted = new Set(branches.flat().map((issue) => issue.message.replace(/^expected /, '')));
  return [{ path, message: `expected ${[...wanted].join(', or ')}`, mismatch: true }];
}
