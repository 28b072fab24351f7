import type { VNode } from 'preact';
import { get, withQuery, type Query } from '../api/client.js';
import type { ListPage as Listed, Lists } from '../api/types.js';
import { hrefOf, replacePlace, usePlace } from '../parts/place.js';
import { useLoaded } from '../parts/use-loaded.js';
import { Empty, Fault, Page, SearchBox, Table, type Columns } from '../parts/widgets.js';

interface Props<Route extends keyof Lists> {
  readonly title: string;
  readonly about: string;
  readonly route: Route;
  readonly query?: Query;
  readonly columns: Columns<Lists[Route]>;
  /** For a list that the gateway must gather from all its users. */
  readonly everyMs?: number;
}

/** A page that is one searchable table. In a cluster, it has a column for the node as well. */
export function ListPage<Route extends keyof Lists>({
  title,
  about,
  route,
  query,
  columns,
  everyMs,
}: Props<Route>): VNode {
  const place = usePlace();
  const { q = '' } = place.query;
  const load = (): Promise<Listed<Lists[Route]>> =>
    get(route, { ...query, q }) as Promise<Listed<Lists[Route]>>;
  const { value, error } = useLoaded(withQuery(route, { q }), load, { everyMs, keepLast: true });
  const nodeOf = (row: object): string | undefined => (row as { node?: string }).node;
  const search = (
    <SearchBox
      label={`Search ${title.toLowerCase()}`}
      value={q}
      onSearch={(words) => replacePlace(hrefOf(place.page, { q: words }))}
    />
  );
  return (
    <Page title={title} about={about} tools={search}>
      <Fault error={error} />
      {value?.items.length === 0 && <Empty>{q === '' ? 'None.' : 'Nothing matches.'}</Empty>}
      {value && value.items.length > 0 && (
        <Table
          rows={value.items}
          columns={value.items.some(nodeOf) ? { ...columns, Node: nodeOf } : columns}
        />
      )}
      {value && value.total > value.items.length && (
        <Empty>
          {value.items.length} of {value.total}. Search to find the rest.
        </Empty>
      )}
    </Page>
  );
}
