/** The groups that rules name by ID or pattern, whether or not they are listed under `groups`. */
import { anyOf, foldPattern, isPattern } from './identities.js';
import type { Rule, Selector } from './schema.js';

/** Such a pattern covers a domain's users as much as its groups. */
const WHOLE_DOMAIN = /^(?:\*|sips?:\*+(?:@.*)?|sips?:\*[^@]*)$/;

function idsIn(selector: Selector | undefined): string[] {
  return selector ? [...(selector.id ?? []), ...idsIn(selector.not)] : [];
}

export class NamedGroups {
  readonly #ids = new Set<string>();
  readonly #denied: ((folded: string) => boolean)[] = [];

  add({ group, effect, shadow }: Rule): void {
    if (shadow === true) return;
    for (const id of idsIn(group)) if (!isPattern(id)) this.#ids.add(foldPattern(id));
    if (effect !== 'deny') return;
    const patterns = (group?.id ?? []).filter(isPattern).map(foldPattern);
    const telling = patterns.filter((pattern) => !WHOLE_DOMAIN.test(pattern));
    if (telling.length > 0) this.#denied.push(anyOf(telling));
  }

  has(folded: string): boolean {
    return this.#ids.has(folded);
  }

  matchesDenied(folded: string): boolean {
    return this.#denied.some((matches) => matches(folded));
  }
}
