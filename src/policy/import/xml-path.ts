import { childElements, type XmlElement } from '../../mcptt/xml/element.js';

/** The elements at the end of a path of local names. */
export function below(parent: XmlElement | undefined, ...path: string[]): XmlElement[] {
  return path.reduce(
    (found, name) => found.flatMap((each) => childElements(each, name)),
    parent ? [parent] : [],
  );
}
