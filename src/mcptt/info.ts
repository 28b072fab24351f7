/** `application/vnd.3gpp.mcptt-info+xml` (TS 24.379 F.1), read in any order and form, and written in the schema's. */
import { MalformedInput } from '../runtime/errors.js';
import { extend } from '../runtime/extend.js';
import type { Urgency } from './call.js';
import {
  EXTENSIONS,
  INFO_NAMESPACE,
  PARAMETERS,
  TYPED_ELEMENTS,
  type InfoElement,
  type InfoKey,
  type InfoValues,
} from './info-elements.js';
import { EXTENSION_NAMES, isWrapper, respell } from './info-schema.js';
import { readBoolean, readClientOrUser, readIdentity } from './values.js';
import {
  childElements,
  descendants,
  element,
  expectRoot,
  fold,
  isIn,
  moveNamespace,
  refuseLookAlikes,
  textOf,
  type XmlElement,
} from './xml/element.js';

export type { InfoValues } from './info-elements.js';

type Value = string | boolean;
type LooseValues = Partial<Record<InfoKey, Value>>;

/** An element that crosses unread, and the name of its parent. */
interface Kept {
  readonly parent: 'mcpttinfo' | 'mcptt-Params' | 'anyExt';
  readonly element: XmlElement;
}

const JUDGED = new Set(
  ['mcpttinfo', 'mcptt-params', ...TYPED_ELEMENTS.keys()].map((name) => name.toLowerCase()),
);

/** Where the schema puts an unread element, if it declares it. */
function schemaParentOf({ namespace, name }: XmlElement): Kept['parent'] | undefined {
  if (namespace !== INFO_NAMESPACE) return undefined;
  if (PARAMETERS.includes(name)) return 'mcptt-Params';
  return EXTENSION_NAMES.has(name) ? 'anyExt' : undefined;
}

function readText({ name, kind }: InfoElement, text: string): Value | undefined {
  if (text === '') return undefined;
  if (kind === 'identity') return readIdentity(name, text);
  if (kind === 'client') return readClientOrUser(name, text);
  if (kind === 'boolean') return readBoolean(name, text);
  return kind === 'word' ? text.toLowerCase() : text;
}

/** The value may be bare text, or in a wrapper of any of the three kinds. */
function readValue(known: InfoElement, holder: XmlElement): Value | undefined {
  let value = readText(known, textOf(holder));
  for (const child of childElements(holder)) {
    if (child.name === 'anyExt') refuseLookAlikes(child, JUDGED);
    else if (isWrapper(child)) value = fold(known.name, value, readValue(known, child));
    else throw new MalformedInput(`${known.name} holds an element that is not a value`);
  }
  return value;
}

function writeValue(known: InfoElement, value: Value, wrapped: boolean): XmlElement {
  const text = [String(value)];
  if (known.wrapper === undefined || !wrapped) return element(INFO_NAMESPACE, known.name, text);
  const wrapper = element(INFO_NAMESPACE, known.wrapper, text);
  return element(INFO_NAMESPACE, known.name, [wrapper], { type: 'Normal' });
}

class InfoDocument {
  readonly #kept: readonly Kept[];

  constructor(
    readonly values: InfoValues,
    kept: readonly Kept[],
  ) {
    this.#kept = kept;
  }

  /** What either of the two emergency indicators says: an ad hoc group call has its own (TS 24.379 17). */
  get anyEmergency(): boolean | undefined {
    const { emergency, adhocEmergency } = this.values;
    return emergency === true ? true : (adhocEmergency ?? emergency);
  }

  /** Emergency outranks imminent peril. */
  get urgency(): Urgency {
    if (this.anyEmergency === true) return 'emergency';
    return this.values.imminentPeril === true ? 'imminent-peril' : 'normal';
  }

  /** Sets values. One that is `undefined` is removed. */
  with(changes: InfoValues): McpttInfo {
    return create(extend(this.values, changes), this.#kept);
  }

  /** Removes elements by their names in the XML, whether or not they have a typed value. */
  without(...names: string[]): McpttInfo {
    const values: LooseValues = { ...this.values };
    for (const name of names) {
      const known = TYPED_ELEMENTS.get(name);
      if (known !== undefined) values[known.key] = undefined;
    }
    const kept = this.#kept.filter((item) => !names.includes(item.element.name));
    return create(values, kept);
  }

  /** Removes each unread element that is, or holds, one with these names in lower case. */
  withoutHoldersOf(names: readonly string[]): McpttInfo {
    const isNamed = ({ name }: XmlElement): boolean => names.includes(name.toLowerCase());
    const kept = this.#kept.filter((item) => !descendants(item.element, [item.element]).some(isNamed));
    return create(this.values, kept);
  }

  /** The text of the element with this name in the XML. */
  textOf(name: string): string | undefined {
    const known = TYPED_ELEMENTS.get(name);
    if (known !== undefined) return this.values[known.key]?.toString();
    const found = this.#kept.find((item) => item.element.name === name)?.element;
    return found && [found, ...childElements(found)].map(textOf).join('');
  }

  /** Sets an element by its name in the XML. One that the schema does not name goes in `anyExt`. */
  withElement(name: string, text: string): McpttInfo {
    const known = TYPED_ELEMENTS.get(name);
    if (known !== undefined)
      return create({ ...this.values, [known.key]: readText(known, text) }, this.#kept);
    const old = this.#kept.find((item) => item.element.name === name);
    const parent = old?.parent ?? (PARAMETERS.includes(name) ? 'mcptt-Params' : 'anyExt');
    const holder = old?.element ?? element(INFO_NAMESPACE, name);
    const wrapper = childElements(holder).find(isWrapper);
    const children = wrapper === undefined ? [text] : [{ ...wrapper, children: [text] }];
    const others = this.#kept.filter((item) => item.element.name !== name);
    return create(this.values, [...others, { parent, element: { ...holder, children } }]);
  }

  /** Everything in both. Throws `MalformedInput` where they disagree. */
  mergedWith(other: InfoDocument): McpttInfo {
    const values: LooseValues = {};
    for (const { key, name } of TYPED_ELEMENTS.values()) {
      values[key] = fold<Value>(name, this.values[key], other.values[key]);
    }
    const own = new Set(this.#kept.map((item) => item.element.name));
    return create(values, [...this.#kept, ...other.#kept.filter((item) => !own.has(item.element.name))]);
  }

  /** Without `wrapped`, values are bare text, as in the first releases of the schema. */
  toXml(wrapped = true): XmlElement {
    const keptIn = (parent: Kept['parent']): XmlElement[] =>
      this.#kept
        .filter((item) => item.parent === parent)
        .map(({ element: unread }) => (schemaParentOf(unread) ? respell(unread, wrapped) : unread));
    const unread = keptIn('mcptt-Params');
    const inOrder = (entries: readonly (InfoElement | string)[]): XmlElement[] => {
      const written: XmlElement[] = [];
      for (const entry of entries) {
        if (typeof entry === 'string') {
          for (const item of unread) if (item.name === entry) written.push(item);
          continue;
        }
        const value = this.values[entry.key];
        if (value !== undefined) written.push(writeValue(entry, value, wrapped));
      }
      return written;
    };
    const parameters = inOrder(PARAMETERS).concat(unread.filter(({ name }) => !PARAMETERS.includes(name)));
    const extensions = inOrder(EXTENSIONS).concat(keptIn('anyExt'));
    if (extensions.length > 0) parameters.push(element(INFO_NAMESPACE, 'anyExt', extensions));
    const children = [element(INFO_NAMESPACE, 'mcptt-Params', parameters), ...keptIn('mcpttinfo')];
    return element(INFO_NAMESPACE, 'mcpttinfo', children);
  }
}

/** Immutable. Each value is also a property: `info.requestUri`. */
export type McpttInfo = InfoDocument & InfoValues;

function create(loose: LooseValues, kept: readonly Kept[]): McpttInfo {
  // The table of elements pairs each key with its kind of value.
  const values = loose as InfoValues;
  return Object.assign(new InfoDocument(values, kept), values);
}

export const McpttInfo = {
  of: (values: InfoValues): McpttInfo => create({ ...values }, []),
};

export function readInfo(root: XmlElement): McpttInfo {
  expectRoot(root, INFO_NAMESPACE, 'mcpttinfo');
  const values: LooseValues = {};
  const kept: Kept[] = [];
  const visit = (holder: XmlElement, parent: Kept['parent']): void => {
    for (const child of childElements(holder)) {
      const name = isIn(child, INFO_NAMESPACE) ? child.name : '';
      const known = parent === 'mcpttinfo' ? undefined : TYPED_ELEMENTS.get(name);
      if (known !== undefined) values[known.key] = fold(name, values[known.key], readValue(known, child));
      else if (name === 'mcptt-Params' && parent === 'mcpttinfo') visit(child, name);
      else if (name === 'anyExt' && parent !== 'anyExt') visit(child, name);
      else {
        refuseLookAlikes(child, JUDGED);
        const unread = moveNamespace(child, INFO_NAMESPACE, INFO_NAMESPACE);
        kept.push({ parent: schemaParentOf(unread) ?? parent, element: unread });
      }
    }
  };
  visit(root, 'mcpttinfo');
  return create(values, kept);
}
