/** Joins a policy's files into one plain value, which can cross between threads. */
import { createHash } from 'node:crypto';
import { FileFaults, type Fault } from '../config/faults.js';
import type { KeyPath } from '../config/schema-issues.js';
import { decodeText } from '../config/text-file.js';
import { parseYaml, type YamlFile } from '../config/yaml-file.js';
import type { Listing } from './directory.js';
import type { SourceFile } from './files.js';
import { readIdentity } from './identities.js';
import { policyFileSchema, type PolicyFile, type Rule, type Settings } from './schema.js';

export interface PolicyDocument {
  readonly revision: string;
  readonly settings: Settings;
  readonly users: readonly Listing[];
  readonly groups: readonly Listing[];
  /** Sorted by name, so that nothing can depend on their order in the files. */
  readonly rules: readonly Rule[];
}

export interface ParsedPolicy {
  readonly document: PolicyDocument;
  /** A fault at `path` within the rule of that name. */
  readonly faultInRule: (rule: string, path: KeyPath, message: string) => Fault;
  /** A fault at the entry of a listed user or group. */
  readonly faultInListing: (kind: 'user' | 'group', id: string, message: string) => Fault;
}

type Source = YamlFile<PolicyFile>;

const MISPLACED_INCLUDE =
  'expected include only in the one file that is named as the policy, on a single line near its top';

/** Throws FileFaults, with the faults of every file. */
export function parsePolicy(sources: readonly SourceFile[]): ParsedPolicy {
  const merger = new Merger();
  for (const { file, bytes, included } of sources) {
    try {
      const text = decodeText(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), file);
      const source = parseYaml(text, file, policyFileSchema);
      if (source.value.include !== included) merger.faults.push(source.fault(['include'], MISPLACED_INCLUDE));
      merger.add(source);
    } catch (error) {
      if (!(error instanceof FileFaults)) throw error;
      for (const fault of error.faults) merger.faults.push(fault);
    }
  }
  if (merger.faults.length > 0) throw new FileFaults(merger.faults);
  return merger.finish();
}

const byKey =
  <T>(key: (item: T) => string) =>
  (a: T, b: T): number =>
    key(a) < key(b) ? -1 : 1;

class Merger {
  readonly faults: Fault[] = [];
  readonly #settings: Settings = {};
  readonly #users: Listing[] = [];
  readonly #groups: Listing[] = [];
  readonly #rules: Rule[] = [];
  /** Where each name that must be unique was first given. */
  readonly #claims = new Map<string, { source: Source; path: KeyPath }>();

  add(source: Source): void {
    const { settings, users, groups, rules } = source.value;
    for (const [key, value] of Object.entries(settings ?? {})) {
      this.#claim(`the setting ${key}`, source, ['settings', key]);
      Object.assign(this.#settings, { [key]: value });
    }
    for (const [key, user] of Object.entries(users ?? {})) {
      const id = this.#claimId('user', source, key);
      const sip = [...new Set(user?.sip)];
      for (const uri of sip) this.#claim(`the public identity ${uri}`, source, ['users', key, 'sip']);
      const traits = {
        agency: user?.agency,
        roles: user?.roles,
        answerMode: user?.['answer-mode'],
        maxAffiliations: user?.['max-affiliations'],
        implicitAffiliations: user?.['implicit-affiliations'],
      };
      this.#users.push({ id, aliases: sip, traits });
    }
    for (const [key, group] of Object.entries(groups ?? {})) {
      this.#groups.push({
        id: this.#claimId('group', source, key),
        aliases: [],
        traits: { tags: group?.tags },
      });
    }
    for (const [index, rule] of (rules ?? []).entries()) {
      this.#claim(`the rule name ${rule.name}`, source, ['rules', index, 'name']);
      this.#rules.push(rule);
    }
  }

  finish(): ParsedPolicy {
    const content = {
      settings: {
        'emergency-override': this.#settings['emergency-override'] ?? false,
        'end-forbidden-calls': this.#settings['end-forbidden-calls'] ?? false,
      },
      users: this.#users.sort(byKey((user) => user.id)),
      groups: this.#groups.sort(byKey((group) => group.id)),
      rules: this.#rules.sort(byKey((rule) => rule.name)),
    };
    const revision = createHash('sha256').update(JSON.stringify(content)).digest('hex').slice(0, 12);
    return {
      document: { revision, ...content },
      faultInListing: (kind, id, message) => {
        const place = this.#claims.get(`the ${kind} ${id}`);
        if (!place) throw new RangeError(`there is no ${kind} ${id}`);
        return place.source.describe({ path: place.path, message, inKey: true });
      },
      faultInRule: (rule, path, message) => {
        const place = this.#claims.get(`the rule name ${rule}`);
        if (!place) throw new RangeError(`there is no rule named ${rule}`);
        return place.source.fault([...place.path.slice(0, -1), ...path], message);
      },
    };
  }

  #claimId(kind: 'user' | 'group', source: Source, key: string): string {
    const id = readIdentity(key);
    const path = [`${kind}s`, key];
    if (id !== undefined) this.#claim(`the ${kind} ${id}`, source, path);
    else
      this.faults.push(
        source.fault(path, `expected the ${kind}'s ID: a URI such as sip:name@domain, with no *`),
      );
    return id ?? key;
  }

  #claim(what: string, source: Source, path: KeyPath): void {
    const first = this.#claims.get(what);
    if (first) {
      const { file, line } = first.source.fault(first.path, '');
      this.faults.push(source.fault(path, `${what} is already given at ${file}:${line}`));
    } else {
      this.#claims.set(what, { source, path });
    }
  }
}
