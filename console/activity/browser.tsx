/** A searchable list of activities beside the chosen one. The live console and an analysed capture share it. */
import type { ComponentChildren, VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { withQuery, type Query } from '../api/client.js';
import type { Activity } from '../api/types.js';
import { hrefOf, replacePlace, usePlace } from '../parts/place.js';
import { joined, parties, plural, shortName } from '../parts/text.js';
import { useLoaded } from '../parts/use-loaded.js';
import { Badge, Empty, Fault, onArrowKey, SearchBox, Time } from '../parts/widgets.js';
import { ActivityPane } from './pane.js';
import type { Source } from './source.js';
import { causeOf, StateBadges } from './verdict.js';

const KINDS = { call: 'Calls', session: 'Sessions', request: 'Other requests', all: 'Everything' };
const PAGE = 100;
/** As in activity.css. Below it the list and the activity each have the whole screen. */
const SIDE_BY_SIDE = '(width >= 48rem)';

export interface Filtering {
  /** As the source is asked. */
  readonly filters: Query;
  readonly setFilters: (changes: Query) => void;
}

interface Props {
  readonly source: Source;
  readonly defaultKind?: keyof typeof KINDS;
  /** Further controls under the search box. */
  readonly moreFilters?: (filtering: Filtering) => ComponentChildren;
}

function Item({ activity }: { activity: Activity }): VNode {
  const cause = causeOf(activity);
  return (
    <>
      <span class="line">
        <strong>{parties(activity, shortName)}</strong>
        <Time at={activity.startedAt} />
      </span>
      <small>
        {joined([activity.displayName, activity.procedure, activity.topic, activity.node], ' · ')}
      </small>
      <span class="badges">
        <StateBadges activity={activity} />
        {activity.findingCount ? (
          <Badge tone="warn">{plural(activity.findingCount, 'finding')}</Badge>
        ) : undefined}
      </span>
      {cause && (
        <span class="cause" title={cause}>
          {cause}
        </span>
      )}
    </>
  );
}

export function ActivityBrowser({ source, defaultKind = 'call', moreFilters }: Props): VNode {
  const { id, query } = usePlace();
  const { kind = defaultKind, q = '' } = query;
  const offset = Number(query.offset ?? 0);
  const filters = { ...query, kind: kind === 'all' ? undefined : kind };
  const setFilters = (changes: Query): void =>
    replacePlace(hrefOf('calls', { ...query, offset: undefined, ...changes }, id));
  const { value: page, error } = useLoaded(
    withQuery('', filters),
    () => source.list({ ...filters, limit: PAGE }),
    { keepLast: true },
  );
  const items = page?.items ?? [];

  // The first in the list is shown until the reader chooses, and is not replaced as newer ones come.
  const first = useRef<string | undefined>(undefined);
  const wide = matchMedia(SIDE_BY_SIDE).matches;
  if (wide) first.current ??= items[0]?.id;
  const chosen = id ?? first.current;
  const tabStop = items.find((item) => item.id === chosen) ?? items[0];
  const choose = (activity: Activity): void => {
    const href = hrefOf('calls', query, activity.id);
    if (wide) replacePlace(href);
    else location.hash = href;
  };
  const isFiltered = Object.keys(query).some((name) => name !== 'kind');

  return (
    <div class={id === undefined ? 'browser' : 'browser opened'}>
      <aside>
        <div class="filters">
          <SearchBox
            label="Search by user, group, peer, Call-ID, state or rule"
            value={q}
            onSearch={(words) => setFilters({ q: words })}
          />
          <select
            aria-label="Kind of activity"
            value={kind}
            onChange={(event) => setFilters({ kind: event.currentTarget.value })}
          >
            {Object.entries(KINDS).map(([value, text]) => (
              <option value={value}>{text}</option>
            ))}
          </select>
          {moreFilters?.({ filters, setFilters })}
        </div>
        <div class="items" role="group" aria-label="Activities" onKeyDown={onArrowKey}>
          <Fault error={error} />
          {page?.missingNodes?.length ? (
            <p class="banner">No answer from {page.missingNodes.join(', ')}, so calls may be missing.</p>
          ) : undefined}
          {items.map((activity) => (
            <button
              key={activity.id}
              class="item"
              data-key={activity.id}
              aria-current={activity.id === chosen}
              tabIndex={activity === tabStop ? 0 : -1}
              onClick={() => choose(activity)}
            >
              <Item activity={activity} />
            </button>
          ))}
          {page && items.length === 0 && <Empty>{isFiltered ? 'Nothing matches.' : 'None yet.'}</Empty>}
          {page && page.total > items.length && (
            <p class="empty paging">
              {offset > 0 && (
                <button class="link" onClick={() => setFilters({ offset: Math.max(0, offset - PAGE) })}>
                  Newer
                </button>
              )}
              {`${offset + 1} to ${offset + items.length} of ${page.more ? 'over ' : ''}${page.total}`}
              {offset + items.length < page.total && (
                <button class="link" onClick={() => setFilters({ offset: offset + PAGE })}>
                  Older
                </button>
              )}
            </p>
          )}
        </div>
      </aside>
      {chosen === undefined ? (
        <article class="activity">
          <Empty>Choose an activity to see its messages.</Empty>
        </article>
      ) : (
        <ActivityPane key={chosen} id={chosen} source={source} listHref={hrefOf('calls', query)} />
      )}
    </div>
  );
}
