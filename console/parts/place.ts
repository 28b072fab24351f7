/** Where in the console the reader is. It is all in the URL's fragment, `#page/id?query`, so any view can be linked to. */
import { useEffect, useState } from 'preact/hooks';
import { withQuery, type Query } from '../api/client.js';

export interface Place {
  readonly page: string;
  readonly id?: string;
  readonly query: Readonly<Partial<Record<string, string>>>;
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function here(): Place {
  const [, page = '', id, search = ''] = /^#?([^/?]*)(?:\/([^?]+))?\/?(?:\?(.*))?$/.exec(location.hash) ?? [];
  return { page, id: id && decoded(id), query: Object.fromEntries(new URLSearchParams(search)) };
}

export function hrefOf(page: string, query?: Query, id?: string): string {
  return withQuery(id === undefined ? `#${page}` : `#${page}/${encodeURIComponent(id)}`, query);
}

export function activityHref(id: string): string {
  return hrefOf('calls', {}, id);
}

/** Goes there without a step for the Back button, as a search does while it is typed. */
export function replacePlace(href: string): void {
  history.replaceState(null, '', href);
  dispatchEvent(new HashChangeEvent('hashchange'));
}

export function usePlace(): Place {
  const [place, setPlace] = useState(here);
  useEffect(() => {
    const update = (): void => setPlace(here());
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  return place;
}
