/** What a request is about, where its method does not say. Most procedures of TS 24.379 share three methods. */
import { descendants } from '../mcptt/xml/element.js';
import { infoValue, methodOf, type SipContent } from './sip-reading.js';

/** The words between `vnd.3gpp.` and the suffix of a media type, such as `mcptt-location-info`. */
const BODY_NAME = /^application\/vnd\.3gpp\.(?:mcptt[-.])?([\w.-]{1,40}?)(?:\+xml)?$/;
const ALIAS_ELEMENTS: ReadonlySet<string> = new Set(['functionalAlias', 'p-id-fa']);

/** The bodies that name a procedure, such as `location-info`, `regroup` or `mcdata-payload`. */
export function topicsOf({ parts }: SipContent): string[] {
  const names = parts.flatMap(({ type, xml }) => {
    if (xml?.name === 'presence' && descendants(xml).some(({ name }) => ALIAS_ELEMENTS.has(name)))
      return 'functional-alias';
    const [, name = 'info'] = BODY_NAME.exec(type) ?? [];
    return name === 'info' || name === 'signed' ? [] : name;
  });
  return [...new Set(names)];
}

/** For the request that begins an activity. */
export function topicOf(content: SipContent): string | undefined {
  if (methodOf(content) === undefined) return undefined;
  const type = infoValue(content, 'request-type') ?? infoValue(content, 'response-type');
  const isCall = methodOf(content) === 'INVITE' || methodOf(content) === 'REFER';
  return type?.slice(0, 80) ?? (isCall ? undefined : topicsOf(content)[0]);
}
