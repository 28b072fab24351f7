/** `application/poc-settings+xml` (RFC 4354) with MCPTT's extension (TS 24.379 7.4). */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { readAnswerMode } from './answer-mode.js';
import { readBoolean, readClientOrUser } from './values.js';
import {
  attributeOf,
  childElements,
  descendants,
  element,
  expectRoot,
  fold,
  textOf,
  type XmlElement,
} from './xml/element.js';

const NAMESPACE = 'urn:oma:params:xml:ns:poc:poc-settings';
const EXTENSION = 'urn:3gpp:mcsSettings:1.0';

export interface ClientSettings {
  /** The client ID. */
  readonly id: string;
  readonly answerMode?: 'automatic' | 'manual';
  readonly profileIndex?: number;
  readonly multiplex?: boolean;
}

export interface PocSettings {
  readonly entities: readonly ClientSettings[];
}

function readMode(text: string): 'automatic' | 'manual' {
  const mode = readAnswerMode(text);
  if (mode === undefined) throw new MalformedInput('answer-mode must be automatic or manual');
  return mode === 'Auto' ? 'automatic' : 'manual';
}

function readIndex(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new MalformedInput('user-profile-index must be a number');
  return Number(text);
}

function readEntity(entity: XmlElement, earlier: ClientSettings): ClientSettings {
  let { answerMode, profileIndex, multiplex } = earlier;
  for (const found of descendants(entity)) {
    const { name } = found;
    const text = textOf(found);
    if (text === '') continue;
    if (name === 'answer-mode') answerMode = fold(name, answerMode, readMode(text));
    else if (name === 'multiplex-support') multiplex = fold(name, multiplex, readBoolean(name, text));
    else if (name === 'user-profile-index' || name === 'selected-user-profile-index') {
      profileIndex = fold(name, profileIndex, readIndex(text));
    }
  }
  return {
    id: earlier.id,
    ...(answerMode !== undefined && { answerMode }),
    ...(profileIndex !== undefined && { profileIndex }),
    ...(multiplex !== undefined && { multiplex }),
  };
}

export function readSettings(root: XmlElement, maxEntries: number): PocSettings {
  expectRoot(root, NAMESPACE, 'poc-settings');
  const written = childElements(root, 'entity');
  if (written.length > maxEntries) throw new LimitExceeded('list-entries', maxEntries);
  const entities = new Map<string, ClientSettings>();
  for (const entity of written) {
    const id = readClientOrUser('entity/@id', attributeOf(entity, 'id') ?? '');
    entities.set(id, readEntity(entity, entities.get(id) ?? { id }));
  }
  return { entities: [...entities.values()] };
}

function entityToXml({ id, answerMode, profileIndex, multiplex }: ClientSettings): XmlElement {
  const children: XmlElement[] = [];
  if (answerMode !== undefined) {
    children.push(element(NAMESPACE, 'am-settings', [element(NAMESPACE, 'answer-mode', [answerMode])]));
  }
  if (profileIndex !== undefined) {
    const index = element(EXTENSION, 'user-profile-index', [String(profileIndex)]);
    children.push(element(EXTENSION, 'selected-user-profile-index', [index]));
  }
  if (multiplex !== undefined) children.push(element(EXTENSION, 'multiplex-support', [String(multiplex)]));
  return element(NAMESPACE, 'entity', children, { id });
}

export function settingsToXml({ entities }: PocSettings): XmlElement {
  return element(NAMESPACE, 'poc-settings', entities.map(entityToXml));
}
