/** Reads YAML against a schema. Every fault has a line and a column. */
import * as jsYaml from 'js-yaml';
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { Document, Node, Pair, YAMLError, YAMLMap } from 'yaml';
import type { z } from 'zod';
import { describeError } from '../runtime/errors.js';
import { FileFaults, type Fault, type Position } from './faults.js';
import { check, describeFound, formatPath, type Checked, type Issue, type KeyPath } from './schema-issues.js';
import { readTextFile } from './text-file.js';

export interface YamlOptions {
  /** Where `${NAME}` in a value is looked up. Without it, values are taken as written. */
  readonly environment?: Readonly<Record<string, string | undefined>>;
}

export interface YamlFile<T> {
  readonly value: T;
  /** A fault that a later check found in the value at `path`. */
  readonly fault: (path: KeyPath, message: string) => Fault;
  /** The same for an issue from `check`. */
  readonly describe: (issue: Issue) => Fault;
}

const SECRET_KEY = /secret|password|passphrase|token|credential|(^|-)(keys?|ha1|url|redis)$/i;
const NO_VALUE = 'expected a key, a colon and a space; quote a value that holds a comma';
const TAB_AS_INDENT = 'expected spaces for indentation, found a tab';
const VARIABLE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^{}]*))?\}|\$\{/g;
const MOST_ALIASES = 1_000_000;
const LARGE_FILE = 64 * 1024;
/** Merges, directives and `__proto__`; and aliases, tags and curly quotes where a value starts. */
const NOT_PLAIN = /<<|__proto__|^%|(?:^|[\s[{,])(?:[*!][\w!]|[“”„‘’])/m;

/** What comes with text that is pasted from a page or a document. Each match ends where the fault is. */
const PASTING_SLIPS: readonly [RegExp, string][] = [
  [
    /^ *(?:-|(?:- )?[\w-]+:)?(?=[\u00A0\u2000-\u200B\u3000])/m,
    'expected a plain space, found a no-break or wide one',
  ],
  [/^(?=```)/m, 'expected YAML, found a Markdown fence; remove this line'],
];

/** The parser's own words for these quote the source, which may be a secret, or mean little to the reader. */
const SYNTAX_MESSAGES: Partial<Record<YAMLError['code'], string>> = {
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape; use single quotes',
  BAD_SCALAR_START: 'a value that starts with this character must be in quotes',
  BLOCK_AS_IMPLICIT_KEY:
    'expected one key on a line; check the indentation, and quote a value that holds ": "',
  MULTIPLE_DOCS: 'expected one YAML document, found a second',
  TAB_AS_INDENT,
  TAG_RESOLVE_FAILED: 'a value that starts with ! must be in quotes',
  UNEXPECTED_TOKEN: 'unexpected text; check the indentation, and quote a value that holds { } [ ] or a comma',
};

export async function readYamlFile<T>(
  file: string,
  schema: z.ZodType<T>,
  options?: YamlOptions,
): Promise<YamlFile<T>> {
  return parseYaml(await readTextFile(file), file, schema, options);
}

/** Throws FileFaults. `file` only names the text in them. */
export function parseYaml<T>(
  text: string,
  file: string,
  schema: z.ZodType<T>,
  options: YamlOptions = {},
): YamlFile<T> {
  let made: YamlSource | undefined;
  const source = (): YamlSource => (made ??= new YamlSource(text, file, options));
  const describe = (issue: Issue): Fault => source().describe(issue);

  let checked =
    (options.environment ? undefined : readQuickly(text, schema)) ?? check(schema, source().toValue());
  if (checked.issues && source().retype(checked.issues)) checked = check(schema, source().toValue());
  if (checked.issues) throw inOrder(checked.issues.map(describe));
  return { value: checked.value, describe, fault: (path, message) => describe({ path, message }) };
}

/**
 * js-yaml keeps no positions, and so reads a long roster in a sixth of the time and memory. It is trusted only with a
 * large file that is plain and has no fault. Anything else is read again, with positions.
 */
function readQuickly<T>(text: string, schema: z.ZodType<T>): Checked<T> | undefined {
  if (text.length < LARGE_FILE || NOT_PLAIN.test(text)) return undefined;
  if (PASTING_SLIPS.some(([pattern]) => pattern.test(text))) return undefined;
  let data: unknown;
  try {
    data = jsYaml.load(text, { schema: jsYaml.CORE_SCHEMA });
  } catch {
    return undefined;
  }
  const checked = check(schema, data);
  return checked.issues ? undefined : checked;
}

function inOrder(faults: Fault[]): FileFaults {
  return new FileFaults(faults.sort((a, b) => a.line - b.line || a.column - b.column));
}

class YamlSource {
  readonly #file: string;
  /** Only a file that takes values from the environment has a place for a secret. */
  readonly #holdsSecrets: boolean;
  readonly #lines = new LineCounter();
  readonly #document: Document.Parsed;
  readonly #faults: Fault[] = [];
  readonly #substituted = new Set<Node>();
  readonly #pairs = new Map<YAMLMap, Map<string, Pair>>();

  constructor(text: string, file: string, { environment }: YamlOptions) {
    this.#file = file;
    this.#holdsSecrets = environment !== undefined;
    // The parser's own search for repeated keys is quadratic, so `#visit` does it.
    this.#document = parseDocument(text, {
      lineCounter: this.#lines,
      prettyErrors: false,
      uniqueKeys: false,
      merge: true,
      logLevel: 'error',
    });
    for (const [pattern, message] of PASTING_SLIPS) {
      const match = pattern.exec(text);
      if (match) this.#note(match.index + match[0].length, message);
    }
    // The parser often notices a tab only by its effect on a later line.
    const tab = this.#document.errors.length > 0 ? /^ *(?=\t\s*[^\s#])/m.exec(text) : null;
    if (tab) this.#note(tab.index + tab[0].length, TAB_AS_INDENT);
    if (this.#faults.length > 0) throw inOrder(this.#faults);
    const tags = this.#document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED');
    for (const error of [...this.#document.errors, ...tags]) {
      const at = this.#position(error.pos[0]);
      if (this.#faults.at(-1)?.line === at.line) continue;
      this.#faults.push({ ...at, message: SYNTAX_MESSAGES[error.code] ?? error.message });
    }
    if (this.#faults.length === 0) this.#visit(this.#document.contents, environment, new Set());
    if (this.#faults.length > 0) throw inOrder(this.#faults);
  }

  toValue(): unknown {
    try {
      return this.#document.toJS({ maxAliasCount: MOST_ALIASES });
    } catch (error) {
      throw inOrder([{ ...this.#position(0), message: describeError(error) }]);
    }
  }

  /** `agency: 911` means text and `port: ${PORT}` a number: only the schema can tell. True if any value changed. */
  retype(issues: readonly Issue[]): boolean {
    let changed = false;
    for (const issue of issues) {
      const { node, found } = this.#find(issue.path);
      if (!issue.mismatch || !found || !isScalar(node)) continue;
      const { value } = node;
      if (typeof value === 'number' && issue.message.startsWith('expected text')) node.value = node.source;
      else if (this.#substituted.has(node) && /^(true|false|-?(0|[1-9]\d*)(\.\d+)?)$/.test(String(value))) {
        node.value = JSON.parse(String(value));
      }
      changed ||= node.value !== value;
    }
    return changed;
  }

  describe(issue: Issue): Fault {
    const { node, key, found } = this.#find(issue.path);
    const target = found && !issue.inKey && isScalar(node) ? node : (key ?? node);
    const at = this.#position(target?.range?.[0] ?? 0);
    const path = formatPath(issue.inKey ? issue.path.slice(0, -1) : issue.path);
    let { message } = issue;
    if (!found && issue.mismatch) return { ...at, message: `${path} is missing: ${message}` };
    if (issue.mismatch && !issue.inKey && !message.includes(', found ')) {
      message += describeFound(isScalar(node) ? node.value : isSeq(node) ? [] : node ? {} : null, message);
    }
    // `{ password:word }` is one key with no value, and so is what follows the comma in `{ password: wo,rd }`.
    if (this.#holdsSecrets && issue.inKey && found && node === undefined) message = NO_VALUE;
    if (isScalar(node) && !issue.inKey) {
      const names = issue.path.filter((part) => typeof part === 'string');
      const isMisplaced = this.#holdsSecrets && message.startsWith('expected keys and values');
      const isSecret =
        isMisplaced || names.slice(this.#holdsSecrets ? 0 : -1).some((name) => SECRET_KEY.test(name));
      if (this.#substituted.has(node)) {
        message = `${message.replace(/, found .*/s, '')} (the value comes from the environment)`;
      } else if (isSecret) message = message.replace(/, found .*/s, '');
    }
    return { ...at, message: path === '' ? message : `${path}: ${message}` };
  }

  #position(offset: number): Position {
    const { line, col } = this.#lines.linePos(offset);
    return { file: this.#file, line: Math.max(1, line), column: Math.max(1, col) };
  }

  #note(offset: number | undefined, message: string): void {
    this.#faults.push({ ...this.#position(offset ?? 0), message });
  }

  /** The node at `path`, or the last one on the way there. */
  #find(path: KeyPath): { node?: Node; key?: Node; found: boolean } {
    let node: Node | undefined = this.#document.contents ?? undefined;
    let key: Node | undefined;
    for (const part of path) {
      const parent = isAlias(node) ? node.resolve(this.#document) : node;
      const pair = isMap(parent) ? this.#pairs.get(parent)?.get(String(part)) : undefined;
      const item = isSeq(parent) ? parent.items[Number(part)] : undefined;
      if (pair === undefined && item === undefined) return { node, key, found: false };
      const next = pair ? pair.value : item;
      key = isNode(pair?.key) ? pair.key : undefined;
      node = isNode(next) ? next : undefined;
    }
    return { node, key, found: true };
  }

  #visit(node: unknown, environment: YamlOptions['environment'], anchors: Set<string>): void {
    if (isAlias(node)) {
      if (anchors.has(node.source)) return;
      this.#note(
        node.range?.[0],
        'no anchor before this has that name; a value that starts with * must be in quotes',
      );
    } else if (isMap(node)) {
      const pairs = new Map<string, Pair>();
      this.#pairs.set(node, pairs);
      for (const pair of node.items) {
        this.#noteKey(pair, pairs, node);
        this.#visit(pair.value, environment, anchors);
      }
    } else if (isSeq(node)) {
      for (const item of node.items) this.#visit(item, environment, anchors);
    } else if (isScalar(node) && typeof node.value === 'string') {
      const offset = node.range?.[0];
      if (node.type === 'PLAIN' && /^[“”„‘’]/.test(node.value)) {
        this.#note(offset, 'expected straight quotes, found curly ones');
      }
      if (environment && node.value.includes('${')) {
        node.value = this.#substitute(node.value, environment, offset);
        this.#substituted.add(node);
      }
    }
    // Added last, so that an alias inside its own anchor is a fault and not an endless value.
    if (isNode(node) && !isAlias(node) && node.anchor !== undefined) anchors.add(node.anchor);
  }

  #noteKey(pair: Pair, earlier: Map<string, Pair>, map: YAMLMap): void {
    const { key } = pair;
    if (!isScalar(key)) {
      this.#note((isNode(key) ? key : map).range?.[0], 'expected a plain key');
      return;
    }
    if (typeof key.value === 'symbol') return;
    const name = String(key.value);
    const first = earlier.get(name)?.key;
    if (name === '__proto__') this.#note(key.range?.[0], '"__proto__" cannot be a key');
    else if (!isScalar(first)) earlier.set(name, pair);
    else
      this.#note(
        key.range?.[0],
        `"${name}" is already given on line ${this.#position(first.range?.[0] ?? 0).line}`,
      );
  }

  #substitute(text: string, environment: NonNullable<YamlOptions['environment']>, offset?: number): string {
    return text.replace(VARIABLE, (whole, name?: string, fallback?: string) => {
      if (whole === '$${') return '${';
      if (name === undefined) {
        this.#note(offset, 'expected ${NAME} or ${NAME:-default}; write $${ for the characters themselves');
        return '';
      }
      const value = Object.hasOwn(environment, name) ? environment[name] : undefined;
      if (fallback !== undefined && !value) return fallback;
      if (value === undefined) this.#note(offset, `the environment variable ${name} is not set`);
      return value ?? '';
    });
  }
}
